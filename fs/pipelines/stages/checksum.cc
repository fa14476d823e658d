// checksum: the line that sha256sum prints, so that `sha256sum -c` can check it. The value is the algorithm.

#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

constexpr auto kDigests = std::to_array<std::string_view>({"sha256", "sha512", "sha1", "md5"});

// A line whose name has escapes starts with a backslash.
std::string ChecksumLine(std::span<const unsigned char> digest, std::string_view name) {
  std::string escaped;
  for (const char byte : name) {
    const size_t special = std::string_view("\\\n\r").find(byte);
    if (special != std::string_view::npos) escaped += '\\';
    escaped += special != std::string_view::npos ? std::string_view("\\nr")[special] : byte;
  }
  return fmt::format("{}{:02x}  {}\n", escaped == name ? "" : "\\", fmt::join(digest, ""), escaped);
}

class Checksum final : public Stage {
 public:
  explicit Checksum(const Setting& setting) : setting_(setting) {}
  ~Checksum() override { EVP_MD_CTX_free(state_); }

  Result<> Start(const std::string& algorithm) {
    if (state_ == nullptr) return Error{ENOMEM, "checksum"};
    return Check(EVP_DigestInit_ex(state_, EVP_get_digestbyname(algorithm.c_str()), nullptr));
  }

  Result<> Write(Bytes data) override { return Check(EVP_DigestUpdate(state_, data.data(), data.size())); }

  Result<> Finish() override {
    std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
    unsigned size = 0;
    TRY(Check(EVP_DigestFinal_ex(state_, digest.data(), &size)));
    // After another stage, the sum is not that of the file.
    const bool first = &setting_.spec == setting_.context.recipe().stages.data();
    return setting_.next.Write(
        ChecksumLine({digest.data(), size}, first ? setting_.context.input().name : "-"));
  }

 private:
  Result<> Check(int code) const {
    return code == 1 ? Result<>()
                     : setting_.Fault("this machine's OpenSSL refuses it; choose another algorithm");
  }

  Setting setting_;
  EVP_MD_CTX* state_ = EVP_MD_CTX_new();
};

}  // namespace

MadeStage MakeChecksum(const Setting& setting) {
  const std::string algorithm = TRY(setting.Value(kDigests.front()));
  if (std::ranges::count(kDigests, algorithm) == 0)
    return setting.Fault("\"{}\" is not an algorithm; use one of {}", algorithm, fmt::join(kDigests, ", "));
  auto stage = std::make_unique<Checksum>(setting);
  TRY(stage->Start(algorithm));
  return MadeStage(std::move(stage));
}

}  // namespace tierfs::pipeline
