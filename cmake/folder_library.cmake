# A folder is a target, with those of its subfolders that are none themselves, so a new source file needs no edit to any CMake file.

set(SOURCES_A_UNIT 8)

# Sets `result` to the units that compile `folder`, main.cc aside. Headers are most of what a source costs, so
# a unit includes several sources. CMake's own unity build would name the checkout in each, and miss the cache.
function(folder_sources result folder)
  set(glob GLOB_RECURSE)
  if(folder MATCHES "^test/")
    set(glob GLOB)
  endif()
  file(${glob} sources CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/${folder}/*.cc)
  foreach(inner IN LISTS INNER_LIBRARIES)
    if(inner MATCHES "^${folder}/")
      list(FILTER sources EXCLUDE REGEX "^${inner}/")
    endif()
  endforeach()
  list(FILTER sources EXCLUDE REGEX "/main\\.cc$")
  # A policy or a predictor stands alone, so that a new one can start as a copy of another.
  if(NOT TIERFS_UNITY OR folder MATCHES "/(policies|predictors)$")
    list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/)
    set(${result} ${sources} PARENT_SCOPE)
    return()
  endif()

  # That is the least work in all, and the most for each edit.
  if(TIERFS_UNITY STREQUAL "FOLDER")
    list(LENGTH sources SOURCES_A_UNIT)
  endif()

  set(units "")
  while(sources)
    list(SUBLIST sources 0 ${SOURCES_A_UNIT} members)
    list(REMOVE_ITEM sources ${members})
    list(LENGTH units number)
    list(APPEND units ${PROJECT_BINARY_DIR}/units/${folder}/${number}.cc)
    list(TRANSFORM members REPLACE ".+" "#include \"\\0\"  // NOLINT(bugprone-suspicious-include)\n")
    string(CONCAT content ${members})
    file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/units/${folder}/${number}.cc CONTENT "${content}")
  endwhile()
  set(${result} ${units} PARENT_SCOPE)
endfunction()

# The library `name` from `folder`. The remaining arguments go to target_link_libraries.
function(folder_library name folder)
  folder_sources(sources ${folder})
  if(NOT sources)
    # A static library needs a source, even when its folder has only headers.
    set(sources ${PROJECT_BINARY_DIR}/empty.cc)
    file(CONFIGURE OUTPUT ${sources} CONTENT "")
  endif()
  add_library(${name} STATIC ${sources})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} ${ARGN})
endfunction()

# The program `name` from the main.cc of `folder`, linked with the remaining arguments.
function(folder_program name folder)
  file(GLOB main CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${folder}/main.cc)
  if(main)
    add_executable(${name} ${main})
    target_link_libraries(${name} PRIVATE ${ARGN})
  endif()
endfunction()
