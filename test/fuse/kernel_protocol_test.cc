#include "fs/fuse/receiving/kernel_protocol.h"

#include <fcntl.h>
#include <gtest/gtest.h>

#include <bit>
#include <string>

#include "fs/fuse/fusermount.h"
#include "fs/fuse/operations/dir_snapshot.h"
#include "fs/fuse/operations/errors.h"
#include "fs/fuse/receiving/interrupts.h"
#include "fs/fuse/receiving/request_buffer.h"

namespace tierfs::fs::fuse {
namespace {

std::string Message(uint32_t opcode, std::initializer_list<uint32_t> words, std::string_view tail = {}) {
  const fuse_in_header header{.opcode = opcode, .unique = 42};
  std::string message(sizeof header + (words.size() * sizeof(uint32_t)), '\0');
  std::memcpy(message.data(), &header, sizeof header);
  std::ranges::copy(words, reinterpret_cast<uint32_t*>(message.data() + sizeof header));
  return message.append(tail);
}

const std::string kInitOfferingAll = Message(FUSE_INIT, {7, 45, 131072, ~0U, ~0U});

TEST(Init, TakesWhatWeNeedAndNothingElse) {
  const InitReply reply = *AnswerInit(kInitOfferingAll, true);
  EXPECT_EQ(reply.header.unique, 42);
  EXPECT_EQ(reply.max_write, kMiB);
  for (const uint64_t flag :
       {kInitKillPrivV2, kInitDirectIoAllowMmap, uint64_t{FUSE_PARALLEL_DIROPS}, uint64_t{FUSE_POSIX_ACL}}) {
    EXPECT_TRUE(reply.Has(flag)) << flag;
  }
  EXPECT_FALSE(reply.Has(FUSE_WRITEBACK_CACHE | FUSE_POSIX_LOCKS | FUSE_FLOCK_LOCKS | FUSE_AUTO_INVAL_DATA |
                         FUSE_DO_READDIRPLUS));
  EXPECT_FALSE(AnswerInit(kInitOfferingAll, false)->Has(kInitDirectIoAllowMmap));
}

TEST(Init, AsksAnOlderKernelOnlyForWhatItOffers) {
  const InitReply reply = *AnswerInit(Message(FUSE_INIT, {7, 27, 131072, FUSE_ASYNC_READ}), true);
  EXPECT_EQ(reply.minor, 27);
  EXPECT_EQ(reply.low_flags, FUSE_ASYNC_READ);
  EXPECT_EQ(reply.high_flags, 0);
  EXPECT_EQ(AnswerInit(Message(FUSE_INIT, {7, 22, 0, 0}), true).code(), EPROTO);
}

TEST(RawRequest, ShowsTheFlagsThatClearSetIdBits) {
  const InitReply agreed = *AnswerInit(kInitOfferingAll, true);
  EXPECT_TRUE(AsksToClearSetId(Message(FUSE_WRITE, {0, 0, 0, 0, 0, 4}), agreed));
  EXPECT_FALSE(AsksToClearSetId(Message(FUSE_WRITE, {~0U, ~0U, ~0U, ~0U, ~0U, 3}), agreed));
  EXPECT_TRUE(AsksToClearSetId(Message(FUSE_SETATTR, {1U << 11U}), agreed));
  EXPECT_TRUE(AsksToClearSetId(Message(FUSE_OPEN, {O_TRUNC, 1}), agreed));
  EXPECT_TRUE(AsksToClearSetId(Message(FUSE_SETXATTR, {0, 0, 1, 0}), agreed));
  EXPECT_FALSE(AsksToClearSetId(Message(FUSE_SETXATTR, {0, 0}, "a name"), InitReply()));
}

TEST(RawRequest, LosesTheSetXattrExtensionForLibfuse) {
  std::string request = Message(FUSE_SETXATTR, {5, 2, 1, 0}, "name and value");
  const MutableBytes plain = ForLibfuse(request, *AnswerInit(kInitOfferingAll, true));
  EXPECT_EQ(HeaderOf(plain).len, plain.size());
  EXPECT_EQ(std::string(plain.begin() + 4, plain.end()),
            Message(FUSE_SETXATTR, {5, 2}, "name and value").substr(4));
}

TEST(RawRequest, IsGivenUpOnlyIfItChangesNothing) {
  EXPECT_TRUE(ChangesNothing(Message(FUSE_LOOKUP, {})));
  EXPECT_TRUE(ChangesNothing(Message(FUSE_OPEN, {O_RDWR, 0})));
  EXPECT_FALSE(ChangesNothing(Message(FUSE_OPEN, {O_RDWR | O_TRUNC, 0})));
  for (const uint32_t opcode : {FUSE_WRITE, FUSE_RENAME, FUSE_FLUSH, FUSE_FSYNC, FUSE_CREATE}) {
    EXPECT_FALSE(ChangesNothing(Message(opcode, {})));
  }
}

TEST(RequestBuffer, AlignsThePayloadAndKeepsARequestWhenTrimmed) {
  RequestBuffer buffer;
  const MutableBytes space = buffer.space();
  ASSERT_GE(space.size(), kWriteHeadBytes + kMaxWriteBytes);
  EXPECT_EQ(std::bit_cast<uintptr_t>(space.data() + kWriteHeadBytes) % kPageBytes, 0);
  std::ranges::fill(space, 'x');
  buffer.Trim(5000);
  EXPECT_EQ(space[4999], 'x');
  EXPECT_EQ(space.back(), '\0');
}

TEST(ReportError, NeverGivesTheKernelACodeThatItWouldMisread) {
  EXPECT_EQ(ReportError({.code = EDQUOT, .context = "write"}), EDQUOT);
  EXPECT_EQ(ReportError({.code = ENODATA}), ENODATA);
  EXPECT_EQ(ReportError({.code = ENODATA, .context = "read"}), EIO);
  for (const int code : {0, -1, ENOSYS, 524}) EXPECT_EQ(ReportError({.code = code}), EIO);
}

TEST(DirSnapshot, KeepsNamesInodesAndTypes) {
  const DirSnapshot snapshot({{".", 1, S_IFDIR}, {"\xff\n", ~uint64_t{0}, S_IFSOCK}});
  ASSERT_EQ(snapshot.size(), 2);
  EXPECT_STREQ(snapshot[0].name, ".");
  EXPECT_STREQ(snapshot[1].name, "\xff\n");
  EXPECT_EQ(snapshot[1].ino, ~uint64_t{0});
  EXPECT_EQ(snapshot[1].type, S_IFSOCK);
}

TEST(Fusermount, OptionsAreEscaped) { EXPECT_EQ(EscapeOption(R"(/a,suid\b)"), R"(/a\,suid\\b)"); }

TEST(Fusermount, FailuresBecomeOneLineWithARemedy) {
  EXPECT_EQ(ExplainFusermount("fusermount3: failed to unmount /m: Device or resource busy\n").code, EBUSY);
  const Error other =
      ExplainFusermount("fusermount3: option allow_other only allowed if 'user_allow_other' is set in x\n");
  EXPECT_NE(other.Message().find("drop --allow-other"), std::string::npos);
  EXPECT_TRUE(
      ExplainFusermount("first\nsecond\n").Message().starts_with("fusermount3 failed: first second;"));
}

}  // namespace
}  // namespace tierfs::fs::fuse
