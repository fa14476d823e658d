# How everything is compiled and linked.

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")

# Nothing reads errno after arithmetic, and without that, rounding is one instruction.
add_compile_options(-fno-math-errno)
add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers)
# g++ takes the unused half of an empty absl::InlinedVector for an uninitialised read.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
# It also takes a source that a unit includes for a header.
add_compile_options($<$<COMPILE_LANG_AND_ID:CXX,GNU>:-Wno-subobject-linkage>)

if(TIERFS_SANITIZE)
  # Assertions stay on, and no access is optimised away. Optimising would take longer than the tests do.
  set(CMAKE_CXX_FLAGS_RELEASE "-O0 -g1 -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS")
  add_compile_options(-fsanitize=${TIERFS_SANITIZE} -fno-sanitize-recover=all)
  # Clang would warn of libstdc++'s own code, and of names in the other sources of a unit.
  add_compile_options(-Wno-deprecated-declarations -Wno-shadow)
  add_link_options(-fsanitize=${TIERFS_SANITIZE})
elseif(TIERFS_WERROR)
  add_compile_options(-Werror)
endif()

# No object names the checkout, so a clone in another folder finds its objects in the cache.
add_compile_options(-ffile-prefix-map=${PROJECT_SOURCE_DIR}/=)
find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1 ${CCACHE})
endif()

include(CheckLinkerFlag)
check_linker_flag(CXX -fuse-ld=mold HAVE_MOLD)
if(HAVE_MOLD)
  add_link_options(-fuse-ld=mold)
endif()
