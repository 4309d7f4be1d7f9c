checked = get_option('checked')
shared_module = 'robstat._kernels._cython'
cython_args = [
  '-X', 'language_level=3',
  '-X', 'cdivision=True',
  '-X', 'wraparound=False',
  '-X', 'initializedcheck=False',
  '-X', 'boundscheck=' + (checked ? 'True' : 'False'),
  '-X', 'show_performance_hints=False',
  '--shared', shared_module,
]
c_args = cc.get_supported_arguments(
  '-ffp-contract=fast',
  '-fno-inline-functions-called-once',  # Inlined, the Gram loops lose registers.
  '-fno-math-errno',
  '-fno-trapping-math',
  '-Wno-psabi',
)
if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
  # GCC does not align Windows' stack for the 256-bit values that it spills there.
  c_args += '-Wa,-muse-unaligned-vector-move'
endif
link_args = []
if checked
  link_args = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all']
  c_args += link_args + ['-O1', '-g', '-fno-omit-frame-pointer']
endif

# `generic` uses no intrinsics. It is what `baseline` is on processors other than x86-64.
# GCC 12 crashes on it unless the processor can compare vectors of 64-bit integers.
generic = ['-DGENERIC_VECTORS'] + (cc.get_id() == 'gcc' ? ['-msse4.2'] : [])
avx2 = ['-mavx2', '-mfma']
level_flags = {
  'generic': generic,
  'baseline': [],
  'avx2': avx2,
  'avx512': avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl'],
}
levels = host_machine.cpu_family() == 'x86_64' ? get_option('levels') : ['baseline']

# Cython translates each source once, and keeps the code that they all need in one module.
cython = [py, '-m', 'cython']
c_source = {
  '_cython': custom_target(output: '_cython.c', command: [cython, '--generate-shared', '@OUTPUT@']),
}
foreach name : ['portable', 'fitting', 'screening']
  command = [cython, cython_args, '--module-name', 'robstat._kernels.' + name, '--depfile']
  c_source += {
    name: custom_target(
      input: name + '.pyx',
      output: name + '.c',
      depfile: name + '.c.dep',
      command: command + ['@INPUT@', '--output-file', '@OUTPUT@'],
    ),
  }
endforeach

# Each entry is [module, source, compiler flags].
modules = [['_cython', '_cython', ['-O2']], ['portable', 'portable', ['-O2']]]
foreach level : levels
  foreach source, layout : {'fitting': [], 'screening': ['-DCANDIDATES_IN_LANES']}
    # Python finds a module by the name of this function.
    rename = '-DPyInit_@0@=PyInit_@0@_@1@'.format(source, level)
    modules += [[source + '_' + level, source, level_flags[level] + layout + [rename]]]
  endforeach
endforeach

foreach module : modules
  py.extension_module(
    module[0],
    c_source[module[1]],
    c_args: c_args + module[2],
    link_args: link_args,
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: 'robstat/_kernels',
  )
endforeach
