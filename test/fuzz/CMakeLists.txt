# libFuzzer programs, which scripts/fuzz builds with Clang. Each compiles the few sources that it needs, so
# that those carry coverage counters and the rest of the project need not be built.
if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
  return()
endif()

add_custom_target(fuzzers)

function(fuzzer name)
  list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
  add_executable(${name}_fuzzer EXCLUDE_FROM_ALL ${name}_fuzzer.cc ${PROJECT_SOURCE_DIR}/base/result.cc ${ARGN})
  target_include_directories(${name}_fuzzer PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${name}_fuzzer PRIVATE -O1 -fsanitize=fuzzer -Wno-unknown-warning-option)
  target_link_options(${name}_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(${name}_fuzzer PRIVATE fmt::fmt ${containers})
  add_dependencies(fuzzers ${name}_fuzzer)
endfunction()

fuzzer(protocol cli/control/protocol.cc base/text.cc)
fuzzer(records metad/store/keys.cc metad/store/records.cc metad/layout/range_set.cc)
fuzzer(lease fs/lending/lease_board.cc base/system/read_file.cc base/env/random.cc)
fuzzer(units base/units.cc base/text.cc)
fuzzer(trace tools/trace/cells.cc tools/trace/columns.cc tools/trace/csv_reader.cc tools/trace/fio_reader.cc tools/trace/header.cc tools/trace/lines.cc
       tools/trace/numbers.cc fs/tracing/path_cell.cc tools/trace/reader.cc base/text.cc base/units.cc)
target_include_directories(trace_fuzzer SYSTEM PRIVATE ${csv_headers})
target_link_libraries(trace_fuzzer PRIVATE ${csv_library})
