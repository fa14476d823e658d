cmake_minimum_required(VERSION 3.20)
project(tierfs VERSION 0.1.0 LANGUAGES C CXX)

option(TIERFS_TESTS "Build the test programs" ON)
option(TIERFS_MPI "Build the daemon for many nodes, if MPI is found" ON)
option(TIERFS_WERROR "Treat compiler warnings as errors" ON)
set(TIERFS_UNITY ON CACHE STRING "Compile several sources of a folder as one unit: ON, OFF, or FOLDER for all")
set(TIERFS_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")

include(cmake/toolchain.cmake)
include(cmake/folder_library.cmake)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_package(fmt REQUIRED)
find_package(spdlog REQUIRED)
find_package(Boost REQUIRED COMPONENTS context)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(tomlplusplus REQUIRED)
pkg_check_modules(fuse REQUIRED IMPORTED_TARGET fuse3>=3.10)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing)
pkg_check_modules(rocksdb REQUIRED IMPORTED_TARGET rocksdb)
pkg_check_modules(xxhash REQUIRED IMPORTED_TARGET libxxhash)
pkg_check_modules(lz4 REQUIRED IMPORTED_TARGET liblz4)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd)
pkg_check_modules(mount REQUIRED IMPORTED_TARGET mount)
pkg_check_modules(stages REQUIRED IMPORTED_TARGET zlib libcrypto libpcre2-8)
find_path(csv_headers csv.h REQUIRED)
find_library(csv_library csv REQUIRED)

# Optional: with the C library's allocator, making a file takes a sixth longer. A sanitizer brings its own.
pkg_check_modules(jemalloc IMPORTED_TARGET jemalloc)
if(jemalloc_FOUND AND NOT TIERFS_SANITIZE)
  set(allocator PkgConfig::jemalloc)
endif()

set(containers absl::btree absl::cleanup absl::flat_hash_map absl::flat_hash_set absl::node_hash_map
               absl::inlined_vector)

set(INNER_LIBRARIES base/meter net/mpi placement/policies prefetch/predictors fs/tracing fs/pipelines/stages fs/fuse
                    cli/report cli/commands)
folder_library(tierfs_base base PUBLIC fmt::fmt Threads::Threads PRIVATE spdlog::spdlog Boost::headers)
folder_library(tierfs_meter base/meter PUBLIC tierfs_base)
folder_library(tierfs_tracing fs/tracing PUBLIC tierfs_base PRIVATE ${csv_library})
target_include_directories(tierfs_tracing SYSTEM PRIVATE ${csv_headers})
folder_library(tierfs_trace tools/trace PUBLIC tierfs_tracing PRIVATE ${csv_library})
target_include_directories(tierfs_trace SYSTEM PRIVATE ${csv_headers})
folder_library(tierfs_pipeline fs/pipelines/stages PUBLIC tierfs_base
               PRIVATE PkgConfig::stages PkgConfig::lz4 PkgConfig::zstd)
folder_library(tierfs_tiers tiers PUBLIC tierfs_base ${containers}
               PRIVATE PkgConfig::uring PkgConfig::xxhash PkgConfig::lz4 PkgConfig::zstd)
folder_library(tierfs_net net PUBLIC tierfs_tiers)
folder_library(tierfs_metad metad PUBLIC tierfs_tiers PRIVATE PkgConfig::rocksdb)
folder_library(tierfs_policies placement/policies PUBLIC tierfs_metad)
folder_library(tierfs_placement placement PUBLIC tierfs_policies tierfs_meter)
folder_library(tierfs_predictors prefetch/predictors PUBLIC tierfs_metad)
folder_library(tierfs_prefetch prefetch PUBLIC tierfs_placement tierfs_predictors)
folder_library(tierfs_fs fs PUBLIC tierfs_placement tierfs_prefetch tierfs_tracing tierfs_pipeline)
folder_library(tierfs_fuse fs/fuse PUBLIC tierfs_fs PRIVATE PkgConfig::fuse)
folder_library(tierfs_stand_ins tools/stand_ins PUBLIC tierfs_metad Boost::context)
folder_library(tierfs_simulator tools/simulator PUBLIC tierfs_fs tierfs_stand_ins tierfs_trace)
folder_library(tierfs_emulator tools/emulator PUBLIC tierfs_fuse PRIVATE PkgConfig::fuse)
folder_library(tierfs_cluster cluster PUBLIC tierfs_fs tierfs_net)
folder_library(tierfs_insight cli/report PUBLIC tierfs_fs)
folder_library(tierfs_cli cli PUBLIC tierfs_insight tierfs_emulator tierfs_simulator tierfs_net
               nlohmann_json::nlohmann_json tomlplusplus::tomlplusplus PkgConfig::mount)
target_compile_definitions(tierfs_cli PUBLIC TIERFS_VERSION="${PROJECT_VERSION}")
folder_library(tierfs_daemon daemon PUBLIC tierfs_cli tierfs_cluster PRIVATE Boost::headers)
folder_library(tierfs_commands cli/commands PUBLIC tierfs_daemon PRIVATE CLI11::CLI11)

# These spend their time in many small functions, and gain when more are inlined.
if(NOT TIERFS_SANITIZE)
  foreach(library tierfs_policies tierfs_predictors tierfs_prefetch tierfs_simulator)
    target_compile_options(${library} PRIVATE $<$<CONFIG:Release>:-O3>)
  endforeach()
endif()

folder_program(tierfs cli/commands tierfs_commands ${allocator})
add_custom_target(programs DEPENDS tierfs)
add_subdirectory(client)

# Only the daemon for many nodes links MPI, and the rest builds without it.
set(MPI_CXX_SKIP_MPICXX ON)
if(TIERFS_MPI)
  find_package(MPI COMPONENTS CXX)
endif()
if(MPI_FOUND)
  folder_library(tierfs_mpi net/mpi PUBLIC tierfs_net PRIVATE MPI::MPI_CXX)
  folder_program(tierfs-node node tierfs_commands tierfs_mpi ${allocator})
  add_dependencies(programs tierfs-node)

  add_executable(layout_rate bench/micro/layout_rate.cc)
  target_link_libraries(layout_rate PRIVATE tierfs_cluster tierfs_mpi ${allocator})

  add_executable(mpi_transfer bench/micro/mpi_transfer.cc)
  target_link_libraries(mpi_transfer PRIVATE tierfs_base MPI::MPI_CXX)
else()
  message(WARNING "Without MPI there is no tierfs-node, so --launcher will not work.")
endif()

add_executable(decision_time bench/micro/decision_time.cc)
target_link_libraries(decision_time PRIVATE tierfs_placement)

add_executable(call_time bench/micro/call_time.cc)
target_link_libraries(call_time PRIVATE tierfs_base)

add_executable(name_time bench/micro/name_time.cc)
target_link_libraries(name_time PRIVATE tierfs_base)

add_executable(auditor_rate bench/micro/auditor_rate.cc)
target_link_libraries(auditor_rate PRIVATE tierfs_prefetch)

include(cmake/install.cmake)

if(TIERFS_TESTS)
  enable_testing()
  add_subdirectory(test)
endif()
