checked = get_option('checked')
cython_args = [
  '-I', meson.project_source_root(),
  '-X', 'language_level=3',
  '-X', 'cdivision=True',
  '-X', 'wraparound=False',
  '-X', 'initializedcheck=False',
  '-X', 'boundscheck=' + (checked ? 'True' : 'False'),
  '-X', 'show_performance_hints=False',
]
c_args = cc.get_supported_arguments(
  '-ffp-contract=fast',
  '-fno-math-errno',
  '-fno-trapping-math',
  '-Wno-psabi',
)
link_args = []
if checked
  link_args = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all']
  c_args += link_args + ['-O1', '-g', '-fno-omit-frame-pointer']
endif

levels = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma']
  levels += {'avx2': avx2, 'avx512': avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl']}
endif

# Each entry is [module, source, compiler flags].
modules = [['cpu', 'cpu.pyx', []], ['pairwise', 'pairwise.pyx', []], ['waiting', 'waiting.pyx', []]]
foreach level, flags : levels
  modules += [
    ['fitting_' + level, 'fitting.pyx', flags],
    ['screening_' + level, 'screening.pyx', flags + ['-DCANDIDATES_IN_LANES']],
  ]
endforeach

foreach module : modules
  py.extension_module(
    module[0],
    module[1],
    cython_args: cython_args + ['--module-name', 'robstat._kernels.' + module[0]],
    c_args: c_args + module[2],
    link_args: link_args,
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: 'robstat/_kernels',
  )
endforeach
