#pragma once

#include <functional>
#include <vector>

#include "metad/namespace/namespace.h"

namespace tierfs::fs {

// Tells those who subscribe what programs do to files, within the Txn that records it.
class FileEvents {
 public:
  // What subscribers leave for when the Txn has ended.
  using Later = std::vector<std::function<void()>>;

  struct Event {
    enum class Kind : uint8_t {
      kCreating,  // It is about to get its first name.
      kOpenedForWriting,
      kChanged,  // Its contents, while nobody has it open for writing.
      kClosing,  // A writer's descriptor, before the file's progress changes.
      kLastWriterGone,
      kUnused,  // Nobody has it open any more.
      kNaming,  // It has another name, and nothing is due to land for that yet.
      kNamed,   // By a link or a rename, which is complete.
    };
    Kind kind = Kind::kChanged;
    const metad::Link* name = nullptr;
    const metad::Link* old_name = nullptr;    // For a rename.
    int flags = 0;                            // Of the open.
    bool created = false;                     // By the open.
    const metad::Inode* displaced = nullptr;  // From the name.
    Later* later = nullptr;                   // For kNaming.
  };
  using Subscriber = std::function<void(metad::Txn&, metad::Inode&, const Event&)>;

  // Before the first request.
  void Subscribe(Subscriber subscriber) { subscribers_.push_back(std::move(subscriber)); }

  void Publish(metad::Txn& txn, metad::Inode& inode, const Event& event) const {
    for (const Subscriber& subscriber : subscribers_) subscriber(txn, inode, event);
  }
  static void Run(const Later& later) {
    for (const auto& work : later) work();
  }

 private:
  std::vector<Subscriber> subscribers_;
};

using Happened = FileEvents::Event::Kind;

}  // namespace tierfs::fs
