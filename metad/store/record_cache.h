#pragma once

#include <absl/container/flat_hash_set.h>

#include <list>

namespace tierfs::metad {

// Keeps the records that were used last. Pointers stay valid until Erase or Trim.
template <typename Key, typename Value>
class RecordCache {
 public:
  explicit RecordCache(size_t capacity) : capacity_(capacity) {}
  RecordCache(RecordCache&&) noexcept = default;
  RecordCache& operator=(RecordCache&&) noexcept = default;

  Value* Find(const Key& key) {
    const auto found = places_.find(key);
    if (found == places_.end()) return nullptr;
    items_.splice(items_.begin(), items_, *found);
    return &items_.front().second;
  }

  Value& Insert(const Key& key, Value value) {
    if (Value* old = Find(key)) return *old = std::move(value);
    Items added;
    added.emplace_front(key, std::move(value));
    places_.insert(added.begin());
    items_.splice(items_.begin(), added);
    if (size() > capacity_) looks_left_ += 2;
    return items_.front().second;
  }

  void Erase(const Key& key) {
    if (const auto found = places_.extract(key)) items_.erase(found.value());
  }

  // Drops the oldest that are over capacity, except for what `pinned` keeps. It looks at two for each that
  // came, so it is quick however many are pinned, and as many again may stay.
  void Trim(const auto& pinned) {
    for (; looks_left_ > 0 && size() > capacity_; --looks_left_) {
      const auto oldest = std::prev(items_.end());
      if (pinned(oldest->second)) {
        items_.splice(items_.begin(), items_, oldest);
      } else {
        Erase(oldest->first);
      }
    }
    looks_left_ = 0;
  }

  Value TakeOldest() {
    Value value = std::move(items_.back().second);
    Erase(items_.back().first);
    return value;
  }

  // Pairs of a key and its value, the one that was used last first.
  [[nodiscard]] auto begin() const { return items_.begin(); }
  [[nodiscard]] auto end() const { return items_.end(); }
  [[nodiscard]] size_t size() const { return items_.size(); }

 private:
  using Items = std::list<std::pair<const Key, Value>>;

  // Hashes and compares a place in the list as its key.
  struct ByKey {
    using is_transparent = void;
    static const Key* KeyOf(const Key& key) { return &key; }
    static const Key* KeyOf(Items::iterator place) { return &place->first; }
    size_t operator()(const auto& one) const { return absl::Hash<Key>()(*KeyOf(one)); }
    bool operator()(const auto& one, const auto& other) const { return *KeyOf(one) == *KeyOf(other); }
  };

  Items items_;  // The one that was used last is first.
  absl::flat_hash_set<typename Items::iterator, ByKey, ByKey> places_;
  size_t capacity_;
  size_t looks_left_ = 0;
};

}  // namespace tierfs::metad
