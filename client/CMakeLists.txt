# libtierfs and the preload library, which are plain C and need only libc, and the examples.

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(CMAKE_C_FLAGS_RELEASE ${CMAKE_CXX_FLAGS_RELEASE})

set(exports ${CMAKE_CURRENT_SOURCE_DIR}/tierfs.map)
add_library(tierfs_client SHARED actions.c ask.c hints.c where.c)
target_compile_definitions(tierfs_client PRIVATE _GNU_SOURCE)
target_include_directories(tierfs_client PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>
                                                $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_options(tierfs_client PRIVATE LINKER:--version-script=${exports})
# SOVERSION is that of the ABI, and does not follow the project's.
set_target_properties(tierfs_client PROPERTIES OUTPUT_NAME tierfs EXPORT_NAME tierfs SOVERSION 0
                      VERSION 0.${PROJECT_VERSION} LINK_DEPENDS ${exports}
                      LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_dependencies(programs tierfs_client)

# The preload library. It is loaded into any program, so it never has a sanitizer of its own.
function(preload_library name)
  file(GLOB sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/client/preload/*.c)
  add_library(${name} SHARED ${sources})
  target_compile_definitions(${name} PRIVATE _GNU_SOURCE)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${name} PRIVATE -fno-sanitize=all)
  target_link_options(${name} PRIVATE -fno-sanitize=all LINKER:-z,now,-z,nodelete,--as-needed)
  target_link_libraries(${name} PRIVATE ${CMAKE_DL_LIBS} Threads::Threads)
  set_target_properties(${name} PROPERTIES C_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endfunction()
preload_library(tierfs_preload)
add_dependencies(tierfs tierfs_preload)
install(TARGETS tierfs_preload LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
# The command finds it from where it is itself.
file(RELATIVE_PATH lib_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(tierfs_cli PRIVATE TIERFS_LIB_FROM_BIN="${lib_from_bin}")

foreach(example checkpoint shuffle)
  add_executable(${example}_example ${PROJECT_SOURCE_DIR}/examples/${example}.c)
  target_link_libraries(${example}_example PRIVATE tierfs_client)
endforeach()

install(TARGETS tierfs_client EXPORT tierfs)
install(FILES tierfs.h TYPE INCLUDE)

# Both kinds of package file find the rest from where they are, so any --prefix works, and so does moving it.
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/tierfs)
install(EXPORT tierfs NAMESPACE tierfs:: FILE tierfsConfig.cmake DESTINATION ${package_dir})
write_basic_package_version_file(tierfsConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/tierfsConfigVersion.cmake DESTINATION ${package_dir})

set(prefix ${CMAKE_INSTALL_PREFIX})
cmake_path(RELATIVE_PATH prefix BASE_DIRECTORY ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig OUTPUT_VARIABLE prefix_from_pc)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_LIBDIR BASE_DIRECTORY ${prefix} OUTPUT_VARIABLE lib_from_prefix)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_INCLUDEDIR BASE_DIRECTORY ${prefix} OUTPUT_VARIABLE include_from_prefix)
configure_file(tierfs.pc.in tierfs.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/tierfs.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
