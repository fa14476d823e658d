#include "fs/fuse/mountpoint.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>

#include <tuple>

#include "fs/fuse/fusermount.h"

namespace tierfs::fs {
namespace fuse {
namespace {

Result<Fd> MountDevice(const MountOptions& options) {
  Fd device = TRY(OpenDevice());
  const std::string source = options.source.empty() ? "tierfs" : options.source;
  const std::string common = fmt::format("{}{}", options.kernel_checks_modes ? "default_permissions," : "",
                                         options.allow_other || options.allow_root ? "allow_other," : "");
  const std::string data = fmt::format("{}fd={},rootmode={:o},user_id={},group_id={}", common, device.get(),
                                       S_IFDIR, getuid(), getgid());
  if (mount(source.c_str(), options.mountpoint.c_str(), options.type.c_str(),
            MS_NOSUID | MS_NODEV | (options.read_only ? MS_RDONLY : 0), data.c_str()) == 0)
    return device;
  if (errno == EPERM) {
    const std::string subtype = options.type.substr(options.type.find('.') + 1);
    return MountAsUser(options.mountpoint,
                       fmt::format("{}{},nosuid,nodev,subtype={},fsname={}", common,
                                   options.read_only ? "ro" : "rw", subtype, EscapeOption(source)));
  }
  const Error error = Errno();
  return Explained(error.code,
                   error.Message() + "; the mountpoint must be a directory that you may mount on");
}

}  // namespace

Result<Fd> OpenDevice() {
  Fd device(open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (device.valid()) return device;
  const Error error = Errno("cannot open /dev/fuse");
  const bool forbidden = error.code == EACCES || error.code == EPERM;
  return Explained(error.code, error.Message() +
                                   (forbidden ? "; ask the administrator to give it mode 0666"
                                              : "; run `modprobe fuse` as root") +
                                   ", or start the container with --device /dev/fuse");
}

Result<Fd> Attach(const MountOptions& options) {
  auto device = MountDevice(options);
  if (!device) {
    return Explained(device.code(),
                     "cannot mount on " + options.mountpoint.string() + ": " + device.error().Message());
  }
  fcntl(device->get(), F_SETFL, O_NONBLOCK);
  return device;
}

void RaiseReadAhead(dev_t device) {
  constexpr std::string_view kKibibytes = "1024";
  const std::string path = fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", major(device), minor(device));
  const Fd setting(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  if (setting.valid()) std::ignore = write(setting.get(), kKibibytes.data(), kKibibytes.size());
}

}  // namespace fuse

Result<> Unmount(const std::filesystem::path& mountpoint, bool lazy) {
  if (umount2(mountpoint.c_str(), UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0)) == 0) return {};
  const Result<> result = errno == EPERM ? fuse::UnmountAsUser(mountpoint, lazy) : Errno();
  if (result) return {};
  return Explained(result.code(), "cannot unmount " + mountpoint.string() + ": " + result.error().Message());
}

}  // namespace tierfs::fs
