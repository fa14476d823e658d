# What `cmake --install` puts under any prefix, and the Debian package of all that is installed.

include(GNUInstallDirs)

foreach(program tierfs tierfs-node)
  if(TARGET ${program})
    # Libraries from a module or a home directory are then found with no LD_LIBRARY_PATH.
    set_target_properties(${program} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
    install(TARGETS ${program})
  endif()
endforeach()

install(FILES README.md TYPE DOC)
install(DIRECTORY docs examples TYPE DOC USE_SOURCE_PERMISSIONS PATTERN __pycache__ EXCLUDE)
install(FILES packaging/mount.fuse.tierfs.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)

configure_file(packaging/install_generated.cmake.in install_generated.cmake @ONLY)
install(CODE "set(tierfs_program \"$<TARGET_FILE:tierfs>\")")
install(SCRIPT ${PROJECT_BINARY_DIR}/install_generated.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The tierfs project" CACHE STRING "The package's maintainer")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "RAM and local disks in front of a parallel file system")
set(CPACK_PACKAGE_DESCRIPTION "tierfs buffers one directory for the length of a job. Unmodified programs
use a FUSE mount, and their files land in the directory in the background,
as plain files under their own names.")
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${PROJECT_SOURCE_DIR}/packaging/compress_man_pages.cmake)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION science)
# dpkg-shlibdeps adds the libraries, with their versions.
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS fuse3)
if(TARGET tierfs-node)
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "openmpi-bin | slurm-client")
endif()
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/triggers)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
