#include "test/support/viewers.h"

#include <fmt/core.h>
#include <unistd.h>

#include <stdexcept>

#include "base/text.h"
#include "test/support/files.h"
#include "test/support/process.h"

namespace tierfs::test {
namespace {

std::string PercentEncoded(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) text += fmt::format("%{:02x}", static_cast<unsigned char>(byte));
  return text;
}

std::string FromHex(std::string_view hex) {
  std::string bytes;
  for (size_t at = 0; at + 1 < hex.size(); at += 2)
    bytes += static_cast<char>(std::stoi(std::string(hex.substr(at, 2)), nullptr, 16));
  return bytes;
}

// The page allows no script, so it goes in a frame, and is looked at from outside.
std::string FrameAround(std::string_view page, std::string_view expression, int width_pixels) {
  return fmt::format(R"(<!DOCTYPE html><body><script>
const frame = document.createElement('iframe');
frame.width = {};
frame.srcdoc = decodeURIComponent('{}');
frame.onload = () => {{
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const bytes = [...new TextEncoder().encode(String({}))];
  frame.remove();
  document.body.innerHTML = '<samp>' + bytes.map(byte => byte.toString(16).padStart(2, '0')).join('') + '</samp>';
}};
document.body.append(frame);
</script>)",
                     width_pixels, PercentEncoded(page), expression);
}

}  // namespace

testing::AssertionResult PromtoolAccepts(std::string_view metrics) {
  const TempDir folder(TempDir::kDisk);
  WriteFile(folder / "metrics", metrics);
  const Fd input = OpenPath(folder / "metrics", O_RDONLY);
  const Outcome outcome = RunProgram({"promtool", "check", "metrics"}, {.input = input.get()});
  if (!metrics.empty() && outcome.status == 0 && outcome.err.empty()) return testing::AssertionSuccess();
  return testing::AssertionFailure() << outcome << "\nfor:\n" << metrics;
}

std::string AskBrowser(std::string_view page, std::string_view expression, int width_pixels) {
  const TempDir folder(TempDir::kDisk);
  WriteFile(folder / "frame.html", FrameAround(page, expression, width_pixels));
  Words command{"chromium",
                "--headless",
                "--disable-gpu",
                "--disable-quic",
                "--no-first-run",
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
                "--host-resolver-rules=MAP * ~NOTFOUND",
                "--user-data-dir=" + (folder / "profile").native(),
                "--dump-dom",
                folder / "frame.html"};
  if (geteuid() == 0) command.emplace_back("--no-sandbox");  // It does not start as root otherwise.
  const Outcome outcome = RunProgram(command);
  constexpr std::string_view kBefore = "<body><samp>";
  const size_t mark = outcome.out.find(kBefore);
  if (outcome.status != 0 || mark == std::string::npos)
    throw std::runtime_error("chromium gave no answer: " + outcome.err);
  const std::string_view rest = std::string_view(outcome.out).substr(mark + kBefore.size());
  return FromHex(rest.substr(0, rest.find('<')));
}

testing::AssertionResult IsPlainText(std::string_view text) {
  for (const std::string_view line : Split(text, '\n')) {
    if (Printable(line) != line) return testing::AssertionFailure() << "not printable: " << Printable(line);
  }
  return testing::AssertionSuccess();
}

}  // namespace tierfs::test
