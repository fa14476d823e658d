// Traces that other tools made: fio's I/O logs, and CSV that --columns maps.

#include "test/support/process.h"
#include "test/tools/traces.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::EndsWith;

TEST(Fio, ReadsALogThatFioWrote) {
  const TempDir folder;
  ASSERT_TRUE(Succeeded(RunShell(
      "for rw in write read; do fio --name=job --filename='a b' --size=32k --bs=16k --rw=$rw --fsync=1 "
      "--thinktime=50ms --write_iolog=log; done",
      folder.path())));
  const Result<Rows> rows = ReadTraceFile(folder / "log");
  ASSERT_TRUE(rows.ok()) << rows.error().Message();
  ASSERT_THAT(*rows, ElementsAre(EndsWith(" W a b 0 16384"), EndsWith(" W a b 16384 16384"),
                                 EndsWith(" R a b 0 16384"), EndsWith(" R a b 16384 16384")));
  // Before 3.31, fio wrote no times.
  if (!ReadFile(folder / "log").starts_with("fio version 3")) return;
  EXPECT_GE(std::stod(rows->at(3)), 0.09) << "two pauses, in seconds";
}

TEST(Fio, Version2PassesTimeByWaiting) {
  EXPECT_THAT(
      RowsOf("fio version 2 iolog\r\n/d/f add\r\n/d/f open\r\n/d/f write 0 512\r\n/d/f wait 250000 0\r\n"
             "/d/f sync 0 0\r\n/d/f trim 0 512\r\n/d/f read 512 1024\r\n/d/f close\r\n"),
      ElementsAre("0 W /d/f 0 512", "0.25 R /d/f 512 1024"));
}

TEST(Fio, Version3HasMicrosecondsAndRunsFollowEachOther) {
  EXPECT_THAT(RowsOf("fio version 3 iolog\n500000 f read 0 1\nfio version 3 iolog\n250000 f write 1 2\n"),
              ElementsAre("0.5 R f 0 1", "0.75 W f 1 2"));
}

TEST(Fio, BadLinesAreNamed) {
  EXPECT_THAT(RowsOf("fio version 4 iolog\n"), IsRefusal("line 1: \"fio version 4 iolog\" is not version"));
  EXPECT_THAT(RowsOf("fio version 3 iolog\nf read 0 1\n"), IsRefusal("line 2: \"f\" is not a time"));
  EXPECT_THAT(RowsOf("fio version 2 iolog\nf read 0\n"), IsRefusal("line 2: \"f read 0\" is not FILE"));
  EXPECT_THAT(RowsOf("fio version 2 iolog\nf erase 0 1\n"), IsRefusal("line 2: \"erase\" is not one of"));
  EXPECT_THAT(RowsOf("fio version 2 iolog\n", "time=1"), IsRefusal("leave out --columns"));
}

TEST(Columns, MsrCambridgeLayout) {
  EXPECT_THAT(RowsOf("128166372000000000,web,0,Read,8192,4096,2500\n128166372005000000,web,1,Write,0,512,0\n",
                     "time=1:100ns,path=2+3,op=4,offset=5,size=6,duration=7:100ns"),
              ElementsAre("0 R web/0 8192 4096 0.00025 0", "0.5 W web/1 0 512"));
}

TEST(Columns, SpcLayoutWithOrWithoutAHeader) {
  const std::string columns = "path=1,offset=2:sectors,size=3,op=4,time=5";
  const std::string rows = "0,100,8192,W,0.5\n1,2,512,r,0.75,extra\n";
  const Rows wanted = {"0.5 W 0 51200 8192", "0.75 R 1 1024 512"};
  EXPECT_EQ(RowsOf(rows, columns), wanted);
  EXPECT_EQ(RowsOf("Trace 7\nASU,LBA,Size,Opcode,Timestamp\n" + rows, columns), wanted);
  EXPECT_THAT(RowsOf("0,oops,8192,W,0.5\n" + rows, columns), IsRefusal("line 1: offset \"oops\""));
}

TEST(Columns, ByNameWithUnitsFlagsAndAConstantPath) {
  EXPECT_THAT(
      RowsOf(
          "Time (ms);RWBS;Sector;Size\n1500;WS;8;1\n1600;D;0;8\n1700;FN;;\n2000,5;RA;16;2\n3000;FWFS;0;1\n",
          "time=time (ms):ms, op=rwbs, offset=Sector:512, size=size:4K, path:=sda"),
      ElementsAre("1.5 W sda 4096 4096", "2.0005 R sda 8192 8192", "3 W sda 0 4096"));
}

TEST(Columns, WordsAndConstants) {
  EXPECT_THAT(RowsOf("k,0\nk,PUT\nk,stat\nk,1\n",
                     "path=1,op=2,time:=0,offset:=0,size:=10,read=0,write=1+put,skip=stat"),
              ElementsAre("0 R k 0 10", "0 W k 0 10", "0 W k 0 10"));
}

TEST(Columns, MistakesAreExplained) {
  const std::string trace = "time,op,path,offset,size\n1,read,a,0,1\n";
  EXPECT_THAT(RowsOf(trace, "time"), IsRefusal("--columns: \"time\" has no column"));
  EXPECT_THAT(RowsOf(trace, "when=1"), IsRefusal("\"when\" is not a field"));
  EXPECT_THAT(RowsOf(trace, "size=0"), IsRefusal("position from 1"));
  EXPECT_THAT(RowsOf(trace, "size=1,size=2"), IsRefusal("given twice"));
  EXPECT_THAT(RowsOf(trace, "time=1:100"), IsRefusal("not a unit of time"));
  EXPECT_THAT(RowsOf(trace, "size=5:0"), IsRefusal("not a unit of size"));
  EXPECT_THAT(RowsOf(trace, "size=length"), IsRefusal("no column \"length\""));
  EXPECT_THAT(RowsOf(trace, "size=9"), IsRefusal("line 2: this row has 5 cells and needs 9"));
  EXPECT_THAT(RowsOf(trace, "time=7,op=6,path=3,offset=8,size=9"), IsRefusal("no row has numbers"));
}

}  // namespace
}  // namespace tierfs::test
