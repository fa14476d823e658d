#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/node_hash_map.h>

#include <array>
#include <bit>
#include <memory>

namespace tierfs::simulator {

// What the tiers hold of one file, by the segment's index. Segments come and go with every miss, so they lie
// in pages of neighbours, and only the pages are kept in order. A value stays where it is until it is erased.
template <typename Value>
class SegmentTable {
 public:
  [[nodiscard]] size_t size() const { return size_; }

  [[nodiscard]] Value* Find(uint64_t index) const {
    const Page* page = PageOf(index / kSlots);
    return page == nullptr ? nullptr : page->slots[index % kSlots].get();
  }

  // There must be none at `index`.
  Value& Insert(uint64_t index, std::unique_ptr<Value> value) {
    Page* page = PageOf(index / kSlots);
    if (page == nullptr) {
      page = sought_ = &pages_[index / kSlots];
      order_.insert(index / kSlots);
    }
    page->filled |= BitOf(index);
    ++size_;
    return *(page->slots[index % kSlots] = std::move(value));
  }

  // There must be one at `index`.
  void Erase(uint64_t index) {
    Page& page = *PageOf(index / kSlots);
    page.slots[index % kSlots].reset();
    page.filled &= ~BitOf(index);
    --size_;
    if (page.filled != 0) return;
    sought_ = nullptr;
    pages_.erase(index / kSlots);
    order_.erase(index / kSlots);
  }

  // The last at or before `index`, or else the first of all. Null only if there is none.
  [[nodiscard]] Value* Nearest(uint64_t index) const {
    if (const Page* own = PageOf(index / kSlots)) {
      const Bits up_to = own->filled & (BitOf(index) | (BitOf(index) - 1));
      if (up_to != 0) return own->slots[std::bit_width(up_to) - 1].get();
    }
    if (order_.empty()) return nullptr;
    const auto later = order_.lower_bound(index / kSlots);
    const bool none_before = later == order_.begin();
    const Page& page = pages_.at(none_before ? *later : *std::prev(later));
    return page.slots[none_before ? std::countr_zero(page.filled) : std::bit_width(page.filled) - 1].get();
  }

  // In order. `visit` must not change the table.
  void ForEach(const auto& visit) const {
    for (const uint64_t number : order_) {
      const Page& page = pages_.at(number);
      for (Bits rest = page.filled; rest != 0; rest &= rest - 1) visit(*page.slots[std::countr_zero(rest)]);
    }
  }

 private:
  using Bits = uint32_t;
  static constexpr unsigned kSlots = 32;

  struct Page {
    Bits filled = 0;
    std::array<std::unique_ptr<Value>, kSlots> slots;
  };

  static Bits BitOf(uint64_t index) { return Bits{1} << (index % kSlots); }

  Page* PageOf(uint64_t number) const {
    if (number == sought_number_) return sought_;
    const auto found = pages_.find(sought_number_ = number);
    return sought_ = found == pages_.end() ? nullptr : &found->second;
  }

  mutable absl::node_hash_map<uint64_t, Page> pages_;  // None is empty.
  absl::btree_set<uint64_t> order_;
  size_t size_ = 0;
  // The last answer of PageOf, since one request asks for its segment many times.
  mutable uint64_t sought_number_ = 0;
  mutable Page* sought_ = nullptr;
};

}  // namespace tierfs::simulator
