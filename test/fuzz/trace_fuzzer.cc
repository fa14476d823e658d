// Traces in every format. The first line of the input is the value of --columns, and the rest is the file.

#include <fmt/core.h>
#include <sys/mman.h>

#include "base/system/fd.h"
#include "base/text.h"
#include "fs/tracing/path_cell.h"
#include "test/fuzz/fuzzer.h"
#include "tools/trace/reader.h"

namespace tierfs::test {
namespace {

// Returns the path of the last row.
Result<std::string> ReadAll(std::string_view text, std::string_view columns) {
  const Fd file(memfd_create("trace", MFD_CLOEXEC));
  Require(write(file.get(), text.data(), text.size()) == std::ssize(text), "the input can be stored");
  const auto reader = TRY(trace::Reader::Open(fmt::format("/proc/self/fd/{}", file.get()), columns));
  std::string path;
  for (trace::Access row; TRY(reader->Next(row));) {
    Require(row.seconds >= 0 && row.seconds <= 1e9, "a time fits a clock");
    Require(row.duration_seconds >= 0 && row.duration_seconds <= 1e9, "a duration fits a clock");
    Require(row.offset <= INT64_MAX && row.offset + row.size <= INT64_MAX, "a request fits a file");
    Require(!row.path.empty(), "a row has a path");
    path = row.path;
  }
  return path;
}

void CheckRoundTrip(std::string_view path) {
  constexpr size_t kLongestPath = 4096;
  if (path.empty() || path.size() > kLongestPath || path.starts_with("./")) return;
  const std::string cell = trace::PathToCell(path);
  Require(IsUtf8(cell), "a recorded path is UTF-8");
  Require(cell.find_first_of("=+-@") != (cell.front() == '"' ? 1 : 0), "it is no formula");
  const Result<std::string> read =
      ReadAll(fmt::format("time,op,path,offset,size\n0,read,{},0,1\n", cell), "");
  Require(read.ok() && *read == path, "it reads as itself");
}

}  // namespace

void Fuzz(std::string_view input) {
  CheckRoundTrip(input);
  const std::string_view columns = input.substr(0, input.find('\n'));
  const Result<std::string> read = ReadAll(input.substr(std::min(columns.size() + 1, input.size())), columns);
  if (read) return;
  const std::string message = read.error().Message();
  Require(read.code() == EINVAL && Printable(message) == message, "a refusal is one plain line");
}

std::vector<std::string> Samples() {
  using namespace std::string_literals;
  return {"\ntime,op,path,offset,size,duration,thread\n0.5,read,\"./=a,\"\"\n\\xff\",0,4096,0.001,7\n",
          "\n\uFEFFTitle\r\nSize;Op;Path;Offset;Time\r\n4.096;W;a;1,048576E+06;1 234,5\r\n",
          "\n\xFF\xFEt\0i\0m\0e\0\t\0o\0p\0\n\0"s,
          "\nfio version 2 iolog\nf add\nf wait 100 0\nf read 0 512\n",
          "\nfio version 3 iolog\n10 a b open\n20 a b write 0 512\n",
          "time=1:100ns,path=2+3,op=4,offset=5:sectors,size:=512,skip=x+y\n128166372000000000,h,0,WS,8\n"};
}

}  // namespace tierfs::test
