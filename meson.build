project(
  'robstat',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc'
  # On Windows, Meson prefers Visual Studio's compiler if that is on the PATH or nothing else is.
  error(
    'robstat needs GCC or Clang, whose vector extensions its kernels use, but the compiler is',
    cc.get_id() + '. On Windows, put the gcc of MinGW-w64 on the PATH and set CC=gcc.',
    'See docs/installing.md.',
  )
endif
py = import('python').find_installation(pure: false)

subdir('robstat/_kernels')

install_subdir(
  'robstat',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_files: run_command(
    py,
    '-c',
    '''
import pathlib
root = pathlib.Path("robstat")
for path in root.rglob("*"):
    if path.suffix in {".pyx", ".pxd", ".pxi", ".h", ".build", ".pyc"}:
        print(path.relative_to(root).as_posix())
''',
    check: true,
  ).stdout().split(),
)
