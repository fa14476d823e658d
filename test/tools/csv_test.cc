// Our own CSV, as it is recorded and as spreadsheets and Windows save it.

#include "test/tools/traces.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

const std::string kHeader = "time,op,path,offset,size\n";
const Rows kRows = {"0.25 R a b 0 4096", "1234.5 W é 1048576 512"};

std::string Wide(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8U : unit & 0xFFU);
    bytes += static_cast<char>(big_endian ? unit & 0xFFU : unit >> 8U);
  }
  return bytes;
}

TEST(Csv, SavedFormsReadAsTheCleanOne) {
  for (
      const char* text : {
          "time,op,path,offset,size\n0.25,read,a b,0,4096\n1234.5,write,é,1048576,512\n",
          "\uFEFFtime,op,path,offset,size\r\n0.25,read,a b,0,4096\r\n1234.5,write,é,1048576,512",
          "time,op,path,offset,size\r0.25,read,a b,0,4096\r1234.5,write,é,1048576,512\r",
          "sep=;\ntime;op;path;offset;size\n0,25;read;a b;0;4.096\n1.234,5;write;é;1.048.576;512\n;;;;\n",
          "time\top\tpath\toffset\tsize\n0,25\tread\ta b\t0\t4 096\n1\u00A0234,5\twrite\té\t1048576\t512,0\n",
          "\"time\",\"op\",\"path\",\"offset\",\"size\"\n\"0,25\",\"read\",\"a b\",\"0\",\"4096\"\n"
          "\"1234,5\", \"write\" ,\"é\",\"1048576\",\"512\"\n",
          "My \"job, run 7\n\nSize , OFFSET,Path,Op,Time,Note\n4096,0, a b ,READ,0.25,x\n  \n,,,\n"
          "512,1048576,é,Write,1234.5\n",
          "time,op,path,offset,size,\n2.5E-01,r,./a b,0.0,\"4,096\",\n\"1,234.5\",W,é,1.048576e6,512,\n",
          "time,op,path,offset,size\n0.25,read,a b,0,4096\n# Rank 1, joined\n\uFEFFtime,op,path,offset,size\n"
          "1234.5,write,é,1048576,512\n",
      }) {
    EXPECT_EQ(RowsOf(text), kRows) << text;
  }
}

TEST(Csv, RefusesWideTextWithTheCommandThatConvertsIt) {
  const std::u16string text = u"time,op,path,offset,size\r\n0.25,read,a,0,4096\r\n";
  for (const bool big_endian : {false, true}) {
    EXPECT_THAT(RowsOf(Wide(u"\uFEFF" + text, big_endian)),
                IsRefusal("is in UTF-16; convert it with: iconv -f UTF-16 "));
    EXPECT_THAT(RowsOf(Wide(text, big_endian)), IsRefusal("has zero bytes"));
  }
}

// Rows of an odd length put each of their bytes at the end of some piece.
TEST(Csv, CharactersAndLineEndsMayStraddlePieces) {
  constexpr size_t kCount = 40'000;
  std::string text = "time,op,path,offset,size\r\n";
  for (size_t row = 0; row < kCount; ++row) text += "1,read,\"\U0001F600\r\nxy\",2,3\r\n";
  EXPECT_EQ(RowsOf(text), Rows(kCount, "1 R \U0001F600\nxy 2 3"));
  EXPECT_THAT(RowsOf(text + "bad"), IsRefusal("line 80002:"));
}

TEST(Csv, QuotesKeepWhatIsInThem) {
  EXPECT_THAT(RowsOf(kHeader + "1,read, \" a,\"\"b\"\"\n\nc \" ,2,\"3\" \n"),
              ElementsAre("1 R  a,\"b\"\n\nc  2 3"));
}

TEST(Csv, AQuoteInsideABareCellIsText) {
  EXPECT_THAT(RowsOf(kHeader + "# the \"second\" run\n1,read,5\" disk\",2,3\n"),
              ElementsAre("1 R 5\" disk\" 2 3"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,5\",\"2\"x ,3\n"), IsRefusal("line 2: \"x\" follows a closing quote"));
}

TEST(Csv, NoBreakSpacesAroundACellAreDropped) {
  EXPECT_THAT(RowsOf(kHeader + "1\u00A0,\u202Fread, \u00A0 \u00E0\u00A0,2,3\u202F\n\u00A0\n"),
              ElementsAre("1 R \u00E0 2 3"));
}

TEST(Csv, HasOptionalColumns) {
  EXPECT_THAT(RowsOf("time,op,path,offset,size,duration,thread\n1,read,a,2,3,0.5,77\n2,read,a,2,3,,\n"),
              ElementsAre("1 R a 2 3 0.5 77", "2 R a 2 3"));
  EXPECT_THAT(RowsOf(kHeader), IsEmpty());
}

TEST(Csv, ABadRowIsNamedByItsLine) {
  const std::string start = kHeader + "0.5,read,\"two\nlines\",0,1\n\n";
  for (const auto& [row, phrase] : std::vector<std::pair<std::string, std::string>>{
           {"1,erase,a,0,1", "op \"erase\""},
           {"NaN,read,a,0,1", "time \"NaN\" is not a number"},
           {"#N/A,read,a,0,1", "time \"#N/A\" is not a number"},
           {"1,read,a,-1,1", "offset \"-1\" is not a number"},
           {"1,read,a,0,", "size \"\" is not a number"},
           {"1,read,a,0,1.5", "size \"1.5\" is not a whole number"},
           {"1,read,a,99999999999999999999,1", "offset \"99999999999999999999\" is too large"},
           {"1,read,a,9223372036854775807,1", "the request ends beyond"},
           {"1,read,a,0,2000000000000", "the size is over 1 TiB"},
           {"1e12,read,a,0,1", "a time is over 30 years"},
           {"1,read,,0,1", "the path is empty"},
           {"1,read,a,0", "this row has 4 cells and needs 5"},
           {"1,5,read,a,0,1", "this row has 6 cells and the header 5"},
           {"1,read,\"a\"b,0,1", "\"b\" follows a closing quote"},
           {"1,read,\"a,0,1\n2,read,b,0,1", "a quote opens here"},
       }) {
    EXPECT_THAT(RowsOf(start + row + "\n"), IsRefusal("t.csv: line 5: " + phrase));
  }
}

TEST(Csv, AmbiguousNumbersAreRefused) {
  EXPECT_THAT(RowsOf(kHeader + "\"1,234\",read,a,0,1\n"), IsRefusal("\"1,234\" is ambiguous"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,a,4.000,1\n"), IsRefusal("\"4.000\" is ambiguous"));
  EXPECT_THAT(RowsOf(kHeader + "1.5,read,a,4.000,1\n"), ElementsAre("1.5 R a 4 1"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,a,1.09951E+12,1\n"), IsRefusal("rounded by a spreadsheet"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,a,0,1.05E+06\n"), IsRefusal("rounded by a spreadsheet"));
  EXPECT_THAT(RowsOf(kHeader + "1.7043E+09,read,a,0,1\n"), IsRefusal("rounded by a spreadsheet"));
  EXPECT_THAT(RowsOf(kHeader + "1.704300001E+09,read,a,0,1\n"), ElementsAre("0 R a 0 1"));
  EXPECT_THAT(RowsOf("time;op;path;offset;size\n1.234;read;a;0;1\n1.234,5;read;a;0;1\n"),
              IsRefusal("line 3: time \"1.234,5\" needs \",\" as the decimal mark"));
}

TEST(Csv, ALineHoldsAtMost64KiB) {
  const std::string path((64 << 10) - std::string("1,read,,0,1").size(), 'p');
  EXPECT_THAT(RowsOf(kHeader + "1,read," + path + ",0,1\r\n"), ElementsAre("1 R " + path + " 0 1"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,p" + path + ",0,1\n"), IsRefusal("line 2: this line is over 64 KiB"));
  EXPECT_THAT(RowsOf(kHeader + "1,read,\"" + std::string(70'000, '\n') + "\",0,1\n"),
              IsRefusal("line 2: a quote opens here and does not close within 64 KiB"));
  EXPECT_EQ(ReadTraceFile("/dev/zero").code(), EINVAL) << "a line that never ends";
}

TEST(Csv, WhatIsNoTraceIsRefused) {
  EXPECT_THAT(RowsOf("\n\n"), IsRefusal("empty"));
  EXPECT_THAT(RowsOf("1,read,a,0,1\n"), IsRefusal("no header"));
  EXPECT_THAT(RowsOf("Title\ntime,op,path,size\n"), IsRefusal("line 2: the header has no column \"offset\""));
  EXPECT_THAT(RowsOf("time,op,path,offset,size,Size\n"), IsRefusal("two columns are named \"size\""));
  EXPECT_THAT(RowsOf("\x1F\x8B\x08 and so on"), IsRefusal("compressed"));
  EXPECT_THAT(RowsOf("PK\3\4 and so on"), IsRefusal("workbook"));
  EXPECT_THAT(ReadTraceFile("/").error().Message(), testing::HasSubstr("directory"));
  EXPECT_EQ(ReadTraceFile("/no/such/trace").code(), ENOENT);
}

TEST(Csv, ALaterFormatIsRefused) {
  EXPECT_THAT(RowsOf("time,op,path,offset,size,tierfs_format_2\n"), IsRefusal("use a newer tierfs"));
  EXPECT_THAT(RowsOf("when;what;Tierfs_Format_3\n"), IsRefusal("use a newer tierfs"));
}

}  // namespace
}  // namespace tierfs::test
