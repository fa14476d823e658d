#include <gtest/gtest.h>
#include <sys/socket.h>

#include <atomic>
#include <bit>
#include <cmath>

#include "cli/state/state_folder.h"
#include "daemon/control_server.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

template <typename Message>
std::string PayloadOf(const Message& message) {
  const std::string frame = Encode(message);
  EXPECT_EQ(*DecodePayloadSize(frame.substr(0, kFrameHeaderBytes)), frame.size() - kFrameHeaderBytes);
  return frame.substr(kFrameHeaderBytes);
}

TEST(Protocol, NamesAreAnyBytes) {
  const fs::FlushRequest sent{.paths = {"", "a/\xff\n"}, .timeout = 3ms, .discard_lost = true};
  const auto got = std::get<fs::FlushRequest>(*DecodeRequest(PayloadOf(Request(sent))));
  EXPECT_EQ(got.paths, sent.paths);
  EXPECT_EQ(got.timeout, 3ms);
  EXPECT_TRUE(got.discard_lost && !got.removals_first);

  const DrainReport report{.fate = DrainReport::Fate::kBusy,
                           .volume = {.tiers = {{.dir = "/\xfe"}},
                                      .dirty_bytes = UINT64_MAX,
                                      .problems = {{fs::Problem::Kind::kLost, "\xff", "gone"}}}};
  const auto back = std::get<DrainReport>(*DecodeReply(PayloadOf(Reply(report))));
  EXPECT_EQ(back.fate, DrainReport::Fate::kBusy);
  const Reply waited = DrainReport{.busy_time = std::chrono::seconds(2)};
  EXPECT_EQ(std::get<DrainReport>(*DecodeReply(PayloadOf(waited))).busy_time, std::chrono::seconds(2));
  EXPECT_EQ(back.volume.dirty_bytes, UINT64_MAX);
  EXPECT_EQ(back.volume.tiers.at(0).dir, "/\xfe");
  EXPECT_EQ(back.volume.problems.at(0).kind, fs::Problem::Kind::kLost);
  EXPECT_EQ(back.volume.problems.at(0).path, "\xff");
}

TEST(Protocol, ScoresArriveExactAndFinite) {
  const HeatBatch sent{.parts = {{.segments = {{1, 2, 0.1, 3, "ram", 4}, {.score = NAN}, {.score = -1}}}}};
  const auto got = std::get<HeatBatch>(*DecodeReply(PayloadOf(Reply(sent)))).parts.at(0).segments;
  EXPECT_EQ(std::tie(got.at(0).offset, got[0].length, got[0].score, got[0].references, got[0].tier,
                     got[0].predecessor),
            std::tuple(1, 2, 0.1, 3, "ram", 4));
  EXPECT_EQ(got.at(1).score, 0);
  EXPECT_EQ(got.at(2).score, 0);
  EXPECT_EQ(got[2].predecessor, -1);
}

TEST(Protocol, AnUnknownActionIsRefused) {
  fs::StageRequest request{.action = fs::StageRequest::Action::kUnpin};
  EXPECT_TRUE(DecodeRequest(PayloadOf(Request(request))));
  request.action = std::bit_cast<fs::StageRequest::Action>(uint8_t{4});
  EXPECT_EQ(DecodeRequest(PayloadOf(Request(request))).code(), EPROTO);
}

TEST(Protocol, APathCannotLeaveTheMount) {
  for (const std::string& path : std::vector<std::string>{"..", "a/../..", "/etc", "a//b", {"a\0b", 3}}) {
    EXPECT_EQ(DecodeRequest(PayloadOf(Request(WhereRequest{path}))).code(), EPROTO) << path;
    EXPECT_EQ(DecodeRequest(PayloadOf(Request(HeatRequest{path}))).code(), EPROTO) << path;
    EXPECT_EQ(DecodeRequest(PayloadOf(Request(fs::StageRequest{.paths = {path}}))).code(), EPROTO) << path;
    EXPECT_EQ(DecodeRequest(PayloadOf(Request(fs::FlushRequest{.paths = {"a", path}}))).code(), EPROTO)
        << path;
  }
}

TEST(Protocol, DamageIsAnError) {
  const std::string whole = PayloadOf(Request(UnmountRequest{}));
  ASSERT_TRUE(DecodeRequest(whole));
  for (size_t size = 0; size < whole.size(); ++size)
    EXPECT_FALSE(DecodeRequest(whole.substr(0, size))) << size;
  EXPECT_FALSE(DecodeRequest(whole + '\0'));
  for (uint64_t seed = 0; seed < 500; ++seed) EXPECT_FALSE(DecodeReply(test::Noise(64, seed)));
  EXPECT_FALSE(DecodeRequest(std::string(kMiB, '\x91'))) << "an array in an array, a million deep";
  EXPECT_FALSE(DecodePayloadSize("\xff\xff\xff\xff"));
}

// A server that answers a status request, and holds any other until its client leaves.
class ControlSocket : public testing::Test {
 protected:
  void Handle(const Request& request, const Connection& client) {
    if (std::holds_alternative<StatusRequest>(request)) {
      EXPECT_TRUE(client.Send(Encode(Reply(DaemonStatus{.pid = 42}))) || client.PeerGone());
      return;
    }
    ++waiting_;
    EXPECT_TRUE(test::Eventually([&] { return client.PeerGone(); }));
    --waiting_;
  }
  bool Answers() {
    const Result<DaemonStatus> status = AskStatus(state_, 30s);
    return status && status->pid == 42;
  }

  const test::TempDir folder_;
  const Path state_ = folder_.Folder(std::string(200, 'x'));  // Longer than a socket's address.
  const Signals signals_{SIGRTMIN};
  std::atomic<int> waiting_ = 0;
  std::atomic<int> signals_seen_ = 0;
  const ControlServer server_{*Listen(state_),
                              signals_,
                              {.on_request = std::bind_front(&ControlSocket::Handle, this),
                               .on_signal = [this](int /*signal*/) { ++signals_seen_; }}};
};

TEST_F(ControlSocket, IsPrivateAndWorksAtAnyDepth) {
  EXPECT_TRUE(Answers());
  EXPECT_EQ(test::Stat(state_ / kSocketName).st_mode & 0777U, 0600);
  EXPECT_EQ(Connection::Open(folder_.path()).code(), ECONNREFUSED);
}

TEST_F(ControlSocket, ALongRequestHoldsUpNobodyAndEndsWithItsClient) {
  {
    const Result<Connection> slow = Ask(state_, fs::FlushRequest{});
    const Result<Connection> silent = Connection::Open(state_);
    ASSERT_TRUE(test::Eventually([&] { return waiting_ == 1; }));
    EXPECT_TRUE(Answers());
  }
  EXPECT_TRUE(test::Eventually([&] { return waiting_ == 0; }));
}

TEST_F(ControlSocket, ClientsBeyondTheLimitWaitTheirTurn) {
  std::vector<Connection> clients;
  clients.reserve(ControlServer::kMostClients);
  for (size_t count = 0; count < ControlServer::kMostClients; ++count)
    clients.push_back(*Ask(state_, fs::FlushRequest{}));
  ASSERT_TRUE(test::Eventually([&] { return waiting_ == ControlServer::kMostClients; }));
  EXPECT_EQ(AskStatus(state_, 100ms).code(), ETIMEDOUT);
  clients.pop_back();
  EXPECT_TRUE(Answers());
}

TEST_F(ControlSocket, NonsenseEndsOnlyItsOwnConnection) {
  const Connection oversized = *Connection::Open(state_);
  ASSERT_TRUE(oversized.Send("\xff\xff\xff\xff"));
  EXPECT_EQ(oversized.Receive().code(), ECONNRESET);
  const Connection garbled = *Connection::Open(state_);
  ASSERT_TRUE(garbled.Send(std::string("\2\0\0\0hi", 6)));
  EXPECT_EQ(garbled.Receive().code(), EPROTO);
  EXPECT_TRUE(Answers());
}

TEST_F(ControlSocket, EverySignalIsHandedOn) {
  for (int count = 1; count <= 3; ++count) {
    kill(getpid(), SIGRTMIN);
    EXPECT_TRUE(test::Eventually([&] { return signals_seen_ == count; }));
  }
}

}  // namespace
}  // namespace tierfs::cli
