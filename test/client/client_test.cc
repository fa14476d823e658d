#include "test/client/client_test.h"

#include <array>
#include <nlohmann/json.hpp>
#include <system_error>

namespace tierfs::test {

void ClientTest::Crash() {
  KillDaemon();
  DetachMountsBelow(mount_);
}

std::string ClientTest::Store(const std::string& name, uint64_t bytes) {
  std::string data = Noise(bytes, std::hash<std::string>()(name));
  WriteFile(store_ / name, data);
  return data;
}

void ClientTest::Age() { std::this_thread::sleep_for(std::chrono::milliseconds(2100)); }

ClientTest::Place ClientTest::Where(const std::string& name, int64_t offset, int64_t length) const {
  Place place{};
  std::array<tierfs_tier, 2> tiers{};
  const int result = tierfs_where(In(name).c_str(), offset, length, &place, tiers.data(), tiers.size());
  if (result != 0) throw std::system_error(-result, std::generic_category(), "where " + name);
  EXPECT_EQ(place.tier_count, 2);
  EXPECT_STREQ(tiers[0].name, "ram");
  EXPECT_STREQ(tiers[1].name, "disk");
  place.ram = tiers[0].bytes;
  place.disk = tiers[1].bytes;
  return place;
}

uint64_t ClientTest::Counter(const std::string& pointer) const {
  return nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out)
      .at(nlohmann::json::json_pointer(pointer));
}

Outcome ClientTest::Shell(const std::string& script) const {
  // `! command` would not stop a script.
  const std::string helpers = R"sh(
      show() { getfattr --only-values -n "user.tierfs.$1" "$2"; }
      hint() { setfattr -n "user.tierfs.$1" -v "$2" "$3"; }
      fails() { said=$("${@:2}" 2>&1) && return 1; [[ $said == *"$1"* ]]; }
  )sh";
  const std::string build = BuiltProgram("tierfs").parent_path();
  return RunShell(helpers + "PATH=$BUILD:$PATH\n" + script, disk_.path(),
                  {"LC_ALL=C", "BUILD=" + build, "SOURCE=" + SourceFile("").native()});
}

}  // namespace tierfs::test
