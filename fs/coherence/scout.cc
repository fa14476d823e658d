#include "fs/coherence/scout.h"

#include <cmath>

#include "base/env/blocking.h"

namespace tierfs::fs {
namespace {

using namespace std::chrono_literals;
using metad::FileId;
using metad::Link;
using metad::Txn;

constexpr size_t kMostInFlight = 32;
// Some clients look up one new name of a directory at a time, and the job would stand in line behind us.
constexpr unsigned kMostFirstSights = 4;
constexpr size_t kMostSteps = 32768;
constexpr size_t kMostPaces = 1024;
constexpr double kMostWindow = 512;

// We keep ahead by what the job uses in about this time. A use within it is the same use, and an order that
// is older is out of date.
constexpr Duration kLead = 250ms;

// In requests.
constexpr double kFirstBalance = 32;
constexpr double kMostBalance = 1024;
constexpr double kEarnedByWait = 0.25;
// By each kind of guess. To come to a directory's entries takes a listing too.
constexpr std::array<double, 3> kEarnedByUse{2, 2, 3};

}  // namespace

// Goes on from one name in the order of the listings, depth first. The lock is not held.
class Scout::Walk {
 public:
  Walk(Scout& scout, size_t window, bool job_lists) : scout_(scout), left_(window), job_lists_(job_lists) {}

  void From(Link link) {
    if (link.name.empty()) {
      // It may go on into the directory that it has listed, or to the next.
      link = NameOf(link.parent);
      if (IsWalked(link.parent, kUsesAbove)) Enter(link, 0);
    } else {
      if (IsWalked(link.parent, kUses)) Around(link);
      link = NameOf(link.parent);
    }
    for (size_t height = 0; height < kMostLevels && left_ > 0 && link.parent != metad::kNoFile; ++height) {
      const ListingPtr listing = IsWalked(link.parent, kUsesAbove) ? ListingOf(link.parent) : nullptr;
      if (listing) Through(link.parent, *listing, listing->IndexOf(link.name) + 1, 0);
      link = NameOf(link.parent);
    }
  }

 private:
  // How many names of a directory the job must have used lately: where it is, and on the way there.
  static constexpr double kUses = 2.2;
  static constexpr double kUsesAbove = 1.2;
  static constexpr size_t kMostLevels = 16;
  // What a directory is taken to hold until it is listed.
  static constexpr size_t kGuessedEntries = 8;

  Link NameOf(FileId directory) {
    Txn txn(scout_.names_);
    const metad::Inode* inode = txn.Find(directory);
    return inode == nullptr || inode->names.empty() ? Link() : inode->names.front();
  }

  bool IsWalked(FileId directory, double uses) {
    const MutexLock lock(scout_.mutex_);
    const Pace* pace = scout_.paces_.Find(directory);
    return pace != nullptr && pace->At(now_) >= uses;
  }

  // Null until it has come.
  ListingPtr ListingOf(FileId directory, bool ahead_of_job = false) {
    ListingPtr listing = scout_.listings_.Latest(directory);
    if (!listing || (ahead_of_job && job_lists_)) Offer({directory, {}}, kDirectories);
    if (!listing) left_ -= std::min(left_, kGuessedEntries);
    return listing;
  }

  // The job need not take a directory's names in the listing's order, so this goes round.
  void Around(const Link& link) {
    const ListingPtr listing = ListingOf(link.parent);
    if (!listing) return;
    const size_t size = listing->items.size();
    const size_t first = listing->IndexOf(link.name) + 1;
    const size_t end = first + std::min(size, 4 * left_);
    for (size_t at = first; at < end && left_ > 0; ++at) Offer(link.parent, listing->items[at % size]);
  }

  void Through(FileId directory, const Listing& listing, size_t first, size_t depth) {
    for (size_t at = first; at < listing.items.size() && left_ > 0; ++at) {
      const Listing::Item& item = listing.items[at];
      if (!Offer(directory, item)) {
        --left_;
      } else if (S_ISDIR(item.type) && depth < kMostLevels) {
        Enter({directory, item.name}, depth + 1);
      }
    }
  }

  void Enter(const Link& name, size_t depth) {
    const FileId directory = Txn(scout_.names_).GetDentry(name).have;
    if (directory == metad::kNoFile) {
      left_ -= std::min(left_, kGuessedEntries);
    } else if (const ListingPtr listing = ListingOf(directory, depth > 0)) {
      Through(directory, *listing, 0, depth);
    }
  }

  // False if the job has been there already.
  bool Offer(FileId directory, const Listing::Item& item) {
    const bool lies_ahead = Offer({directory, item.name}, S_ISDIR(item.type) ? kDirectories : kFiles);
    if (lies_ahead) --left_;
    return lies_ahead;
  }

  bool Offer(Link link, Guess guess) {
    MutexLock lock(scout_.mutex_);
    const Mark* mark = scout_.marks_.Find(link);
    if (mark != nullptr && now_ - mark->used_at < 2 * kLead) return false;
    if (scout_.accounts_[guess] < 1 || (mark != nullptr && now_ - mark->ordered_at < 2 * kLead)) return true;
    lock.unlock();
    const bool first_sight = !link.name.empty() && Txn(scout_.names_).GetDentry(link).vacant();
    lock.lock();
    scout_.Add({std::move(link), guess, first_sight, now_});
    scout_.CallForHelp();
    return true;
  }

  Scout& scout_;
  size_t left_;
  const bool job_lists_;
  const Instant now_ = Clock::Now();
};

void Scout::Pace::Note(Instant now) {
  count = At(now) + 1;
  last = now;
}

double Scout::Pace::At(Instant now) const {
  return count * std::exp(-2 * Seconds(now - last) / Seconds(kLead));
}

Scout::Scout(const placement::Settings& settings, metad::Namespace& names, Listings& listings, Ask ask)
    : settings_(settings),
      names_(names),
      listings_(listings),
      ask_(std::move(ask)),
      marks_(kMostSteps),
      paces_(kMostPaces),
      crew_(mutex_, kMostInFlight, [this]() REQUIRES(mutex_) { Step(); }) {
  accounts_.fill(kFirstBalance);
}

bool Scout::NoteUse(const Link& link, bool has_to_ask) {
  if (!settings_.prefetch) return false;
  using enum Mark::State;
  MutexLock lock(mutex_);
  const Instant now = Clock::Now();
  Mark& mark = MarkOf(link);
  if (now - mark.used_at > kLead) Record(link, mark, now);
  const bool under_way = mark.state == kAsking;
  const bool foreseen = under_way || (mark.state == kAnswered && !has_to_ask);
  if (foreseen || has_to_ask) mark.state = kIdle;

  const auto earn = [](double& account, double amount) {
    account = std::min(account + amount, kMostBalance);
  };
  if (foreseen) {
    earn(accounts_[mark.guess], kEarnedByUse[mark.guess]);
  } else if (has_to_ask) {
    for (double& account : accounts_) earn(account, kEarnedByWait);
  }
  if (foreseen ? ++hits_since_guessing_ > Window(now) / 8 : has_to_ask) {
    hits_since_guessing_ = 0;
    FollowTrail(mark.earlier_step, now);
    whereabouts_ = link;
    walk_is_due_ = true;
    CallForHelp();
  }
  if (!has_to_ask || !asking_.contains(link)) return false;
  AboutToBlock();
  answered_.WaitFor(lock, kLead, [&]() REQUIRES(mutex_) { return !asking_.contains(link); });
  return true;
}

Scout::Mark& Scout::MarkOf(const Link& link) {
  marks_.Trim([](const Mark&) { return false; });
  Mark* mark = marks_.Find(link);
  return mark != nullptr ? *mark : marks_.Insert(link, {});
}

void Scout::Record(const Link& link, Mark& mark, Instant now) {
  mark.used_at = now;
  mark.earlier_step = std::exchange(mark.step, ++steps_);
  if (trail_.size() == kMostSteps) trail_.pop_front();
  trail_.push_back({link});
  pace_.Note(now);
  if (link.name.empty()) {
    listed_at_ = now;
    return;
  }
  paces_.Trim([](const Pace&) { return false; });
  Pace* pace = paces_.Find(link.parent);
  (pace != nullptr ? *pace : paces_.Insert(link.parent, {})).Note(now);
}

size_t Scout::Window(Instant now) const {
  return static_cast<size_t>(std::min(2 * pace_.At(now), kMostWindow));
}

void Scout::FollowTrail(uint64_t step, Instant now) {
  const uint64_t forgotten = steps_ - trail_.size();
  if (step <= forgotten || accounts_[kTrail] < 1) return;
  const size_t end = std::min<size_t>(step - forgotten + Window(now), trail_.size());
  for (size_t at = step - forgotten; at < end; ++at) {
    Footstep& next = trail_[at];
    if (now - next.followed_at < 2 * kLead) continue;
    next.followed_at = now;
    Add({.link = next.link, .made = now});
  }
}

void Scout::Add(Order order) {
  Mark& mark = MarkOf(order.link);
  if (order.made - std::max(mark.used_at, mark.ordered_at) < 2 * kLead) return;
  mark.state = Mark::State::kOrdered;
  mark.guess = order.guess;
  mark.ordered_at = order.made;
  orders_.push_back(std::move(order));
}

std::deque<Scout::Order>::iterator Scout::NextOrder() {
  return std::ranges::find_if(orders_, [this](const Order& order) REQUIRES(mutex_) {
    if (!order.first_sight) return true;
    const auto under_way = first_sights_.find(order.link.parent);
    return under_way == first_sights_.end() || under_way->second < kMostFirstSights;
  });
}

void Scout::CallForHelp() {
  crew_.CallIf([this]()
                   REQUIRES(mutex_) { return (walk_is_due_ && !walking_) || NextOrder() != orders_.end(); });
}

void Scout::Step() {
  const Instant now = Clock::Now();
  if (walk_is_due_ && !walking_) {
    walk_is_due_ = false;
    walking_ = true;
    CallForHelp();
    Walk walk(*this, Window(now), now - listed_at_ < 2 * kLead);
    Link from = whereabouts_;
    mutex_.unlock();
    walk.From(std::move(from));
    mutex_.lock();
    walking_ = false;
  } else if (const auto next = NextOrder(); next != orders_.end()) {
    const Order order = std::move(*next);
    orders_.erase(next);
    CarryOut(order);
  } else {
    crew_.Rest();
  }
}

void Scout::CarryOut(const Order& order) {
  using enum Mark::State;
  Mark& mark = MarkOf(order.link);
  if (mark.state != kOrdered) return;  // The job has got there first.
  if (accounts_[order.guess] < 1 || Clock::Now() - order.made > kLead) {
    mark.state = kIdle;
    mark.ordered_at = {};
    return;
  }
  mark.state = kAsking;
  --accounts_[order.guess];
  asking_.insert(order.link);
  if (order.first_sight) ++first_sights_[order.link.parent];
  CallForHelp();
  mutex_.unlock();
  const bool asked = ask_(order.link);
  mutex_.lock();
  if (order.first_sight && --first_sights_[order.link.parent] == 0) first_sights_.erase(order.link.parent);
  asking_.erase(order.link);
  answered_.NotifyAll();
  if (!asked) ++accounts_[order.guess];
  if (Mark& after = MarkOf(order.link); after.state == kAsking) after.state = asked ? kAnswered : kIdle;
  // The walk can get further now.
  if (asked && order.guess == kDirectories && (order.first_sight || order.link.name.empty()))
    walk_is_due_ = true;
}

}  // namespace tierfs::fs
