#pragma once

namespace tierfs {

// The one seam between tierfs and the system. A simulation puts its own Scheduler, metad::Databases and
// tiers::BackingSystem here before anything runs. In the daemon all are null, and the real ones serve.
template <typename Interface>
inline Interface* stand_in = nullptr;

}  // namespace tierfs
