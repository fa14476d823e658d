#pragma once

namespace tierfs {

// The one seam between tierfs and the system. A simulation puts its own Scheduler, metad::Databases,
// tiers::BackingSystem and tiers::BytelessPools here before anything runs. All that it runs stays on its
// thread, so several can run side by side. In the daemon all are null, and the real ones serve.
template <typename Interface>
inline constinit thread_local Interface* stand_in = nullptr;

}  // namespace tierfs
