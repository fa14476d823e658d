#include "net/assembly.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace tierfs::cluster {
namespace {

// The text is the offer, or the error's message.
constexpr Method<std::string, std::string /*host*/, int /*errno*/, bool /*explained*/, std::string> kMeet{
    255};

}  // namespace

Assembly::Assembly(RpcEndpoint& rpc, std::string host) : rpc_(rpc), host_(std::move(host)), service_(rpc) {
  service_.OnRequest(kMeet, [this](const Message&, const auto& answer, const std::string& from, int code,
                                   bool explained, const std::string& text) {
    // Only an explained EINVAL is a wrong usage.
    const Error error = Explained(code == EINVAL && !explained ? EIO : code, text);
    const MutexLock lock(mutex_);
    arrivals_.push_back({code == 0 ? Result<std::string>(text) : error, from, answer.responder});
    arrived_.NotifyOne();
  });
}

Result<std::string> Assembly::Meet(const Result<std::string>& offer, const Decide& decide) {
  const Pending<std::string> call =
      Begin(rpc_, 0, kMeet, host_, offer.code(), !offer && offer.error().explained,
            offer ? *offer : offer.error().Message());
  if (rpc_.rank() != 0) return call.Wait();

  MutexLock lock(mutex_);
  arrived_.Wait(lock, [this]() REQUIRES(mutex_) { return arrivals_.size() == rpc_.size(); });
  std::vector<Arrival> arrivals = std::exchange(arrivals_, {});
  lock.unlock();
  std::ranges::sort(arrivals, {}, [](const Arrival& arrival) { return arrival.responder.caller; });
  std::vector<std::string> offers;
  for (const Arrival& arrival : arrivals) {
    if (arrival.offer) offers.push_back(*arrival.offer);
  }
  const auto failed =
      std::ranges::find_if_not(arrivals, [](const Arrival& arrival) { return arrival.offer.ok(); });
  const auto refusal = [&] {
    const size_t others = arrivals.size() - offers.size() - 1;
    return Explained(
        failed->offer.code(),
        fmt::format("rank {} ({}){}: {}", failed->responder.caller, failed->host,
                    others == 0 ? "" : " and " + Counted(others, "other"), failed->offer.error().Message()));
  };
  const Result<std::string> verdict = failed == arrivals.end() ? decide(offers) : refusal();
  for (const Arrival& arrival : arrivals) Answerer<std::string>{arrival.responder}(verdict);
  return call.Wait();
}

Result<> Assembly::Meet(const Result<>& outcome) {
  TRY(Meet(outcome ? Result<std::string>("") : outcome.error(), [](const auto&) { return std::string(); }));
  return {};
}

}  // namespace tierfs::cluster
