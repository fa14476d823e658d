find_package(GTest REQUIRED)

# Tests are most of the code to compile, and their own speed matters little.
add_compile_options(-O0)

# In a file and not a macro, so that no object names the checkout.
file(WRITE ${PROJECT_BINARY_DIR}/checkout.txt ${PROJECT_SOURCE_DIR})

folder_library(test_support test/support PUBLIC tierfs_base GTest::gtest)
folder_library(test_reference test/fs/reference PUBLIC tierfs_fs test_support)
folder_library(test_promises test/crash/promises PUBLIC test_reference)
folder_library(test_wires test/cluster/wires PUBLIC tierfs_net)
# These make and compare every byte.
foreach(library test_support test_reference test_promises test_wires)
  target_compile_options(${library} PRIVATE -O1)
endforeach()
folder_library(slowdir_parts test/support/slowdir PUBLIC tierfs_emulator)
folder_program(slowdir test/support/slowdir slowdir_parts)
folder_program(old_kernel_mount test/mounted/old_kernel tierfs_fuse)

# The program FOLDER_test from test/FOLDER. It finds the programs that it RUNS beside itself. Its tests run in
# so many PARTS at once, and the longest programs start first, so that no core is left alone at the end.
function(folder_test folder)
  cmake_parse_arguments(arg "" "SECONDS;PARTS" "LINKS;RUNS" ${ARGN})
  folder_sources(sources test/${folder})
  if(NOT sources)
    return()
  endif()
  add_executable(${folder}_test ${sources})
  target_link_libraries(${folder}_test PRIVATE ${arg_LINKS} test_support GTest::gmock GTest::gtest_main)
  foreach(program IN LISTS arg_RUNS)
    if(TARGET ${program})
      add_dependencies(${folder}_test ${program})
    endif()
  endforeach()
  if(NOT arg_PARTS)
    set(arg_PARTS 1)
  endif()
  foreach(part RANGE 1 ${arg_PARTS})
    math(EXPR index "${part} - 1")
    add_test(NAME ${folder}.${part}
             COMMAND env GTEST_TOTAL_SHARDS=${arg_PARTS} GTEST_SHARD_INDEX=${index} $<TARGET_FILE:${folder}_test>
                     --gtest_brief=1)
    set_tests_properties(${folder}.${part} PROPERTIES TIMEOUT ${arg_SECONDS} COST ${arg_SECONDS})
  endforeach()
endfunction()

folder_test(base SECONDS 120 LINKS tierfs_meter)
folder_test(pipeline SECONDS 300 LINKS tierfs_pipeline)
folder_test(tiers SECONDS 300 LINKS tierfs_tiers RUNS slowdir)
folder_test(metad SECONDS 300 LINKS tierfs_metad PkgConfig::rocksdb)
folder_test(placement SECONDS 300 LINKS tierfs_placement)
folder_test(prefetch SECONDS 300 LINKS tierfs_prefetch)
folder_test(tools SECONDS 900 PARTS 2 LINKS tierfs_simulator tierfs_emulator RUNS slowdir)
folder_test(fs SECONDS 900 PARTS 2 LINKS test_reference RUNS slowdir)
folder_test(fuse SECONDS 300 LINKS tierfs_emulator RUNS slowdir)
folder_test(cli SECONDS 600 LINKS tierfs_commands RUNS tierfs slowdir)
folder_test(mounted SECONDS 900 PARTS 2 LINKS tierfs_fuse tierfs_trace test_reference nlohmann_json::nlohmann_json
            RUNS tierfs slowdir old_kernel_mount)
folder_test(preload SECONDS 600 LINKS tierfs_preload nlohmann_json::nlohmann_json RUNS tierfs slowdir)

# The POSIX suites and the model again, through a preload library that asks for a lease at every call that it
# can. The programs that they start lack it.
preload_library(eager_preload)
target_compile_definitions(eager_preload PRIVATE CREDIT_TO_ASK=0)
target_compile_options(eager_preload PRIVATE -Wno-type-limits)
add_dependencies(mounted_test eager_preload)
add_test(NAME mounted.preloaded
         COMMAND env LD_PRELOAD=$<TARGET_FILE:eager_preload> $<TARGET_FILE:mounted_test> --gtest_brief=1
                 --gtest_filter=PosixTest.*:MountedModelTest.*:-*/NoMount)
set_tests_properties(mounted.preloaded PROPERTIES TIMEOUT 900 COST 600)

folder_test(crash SECONDS 900 LINKS test_promises PkgConfig::rocksdb ${CMAKE_DL_LIBS})
folder_test(cluster SECONDS 900 LINKS tierfs_cluster test_reference test_wires PkgConfig::fuse)
folder_test(client SECONDS 600 LINKS tierfs_client nlohmann_json::nlohmann_json
            RUNS tierfs tierfs-node slowdir checkpoint_example shuffle_example)
folder_test(deploy SECONDS 600 LINKS tierfs_commands RUNS programs)

# Without MPI these fail at their first mount, and say why.
folder_test(nodes SECONDS 900 LINKS test_reference nlohmann_json::nlohmann_json
            RUNS tierfs tierfs-node slowdir)
add_library(skewed_clock MODULE nodes/skewed_clock/skewed_clock.cc)
set_target_properties(skewed_clock PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_dependencies(nodes_test skewed_clock)
pkg_search_module(hdf5 IMPORTED_TARGET hdf5-openmpi hdf5-mpich)
if(MPI_FOUND AND hdf5_FOUND)
  folder_program(mpi_io_job test/nodes/mpi_io_job tierfs_base PkgConfig::hdf5 MPI::MPI_CXX)
  add_dependencies(nodes_test mpi_io_job)
endif()

# The sanitizers need their own heap. Abseil seeds its hashes with an address, which only -no-pie fixes.
if(NOT TIERFS_SANITIZE)
  find_package(Boost REQUIRED COMPONENTS stacktrace_backtrace)
  folder_sources(explorer test/explore)
  add_executable(explore explore/main.cc ${explorer})
  target_link_libraries(explore PRIVATE tierfs_cluster tierfs_stand_ins test_promises test_wires Boost::stacktrace_backtrace)
  target_compile_options(explore PRIVATE -O1)
  target_compile_definitions(explore PRIVATE BOOST_STACKTRACE_LINK)
  target_link_options(explore PRIVATE -no-pie)
endif()

file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/CMakeLists.txt)
if(fuzzers)
  add_subdirectory(fuzz)
endif()
