#include "cli/report/tables.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "base/units.h"
#include "cli/report/html.h"

namespace tierfs::insight {
namespace {

using meter::FileUse;

constexpr size_t kTierColors = 4;
constexpr int kShades = 8;

std::string TierColor(size_t tier) { return fmt::format("tier{}", std::min(tier, kTierColors - 1)); }

// A file may once have been longer than it is.
size_t CellsInUse(const HotFile& file) {
  size_t cells = FileUse::kCells;
  const auto is_unused = [&](size_t cell) {
    return file.use.read[cell] == 0 && file.use.written[cell] == 0 && cell * file.use.cell_bytes >= file.size;
  };
  while (cells > 1 && is_unused(cells - 1)) --cells;
  return cells;
}

// `look_of` gives a cell's attributes, or nothing to leave it blank. Neighbours that look alike are one
// shape.
std::string Strip(size_t cells, int top, int height, const auto& look_of) {
  std::string svg = fmt::format(R"(<rect class="blank" y="{}" width="{}" height="{}"/>)", top, cells, height);
  for (size_t first = 0, end = 1; first < cells; first = end++) {
    const std::string look = look_of(first);
    while (end < cells && look_of(end) == look) ++end;
    if (!look.empty())
      svg += fmt::format(R"(<rect {} x="{}" y="{}" width="{}" height="{}"/>)", look, first, top, end - first,
                         height);
  }
  return svg;
}

// The last cell may be short, so heat is the number of times that a cell's bytes were moved.
std::string HeatStrip(const HotFile& file, const FileUse::Cells& bytes, std::string_view color, int top) {
  const size_t cells = CellsInUse(file);
  std::vector<double> passes;
  for (size_t cell = 0; cell < cells; ++cell) {
    const uint64_t begin = cell * file.use.cell_bytes;
    const uint64_t length =
        file.size > begin ? std::min(file.size - begin, file.use.cell_bytes) : file.use.cell_bytes;
    passes.push_back(static_cast<double>(bytes[cell]) / static_cast<double>(length));
  }
  // One pass over a file should not look as hot as many.
  const double most = std::max(std::ranges::max(passes), 2.0);
  return Strip(cells, top, 9, [&](size_t cell) {
    if (bytes[cell] == 0) return std::string();
    const double shade = std::round(kShades * passes[cell] / most) / kShades;
    return fmt::format(R"(class="{}" opacity="{:.2f}")", color, 0.2 + (0.8 * shade));
  });
}

std::string HeatmapHtml(const HotFile& file) {
  const size_t cells = CellsInUse(file);
  std::string svg =
      HeatStrip(file, file.use.read, "read", 0) + HeatStrip(file, file.use.written, "written", 10);
  if (file.tiers.size() >= cells) {
    svg += Strip(cells, 21, 4, [&](size_t cell) {
      return file.tiers[cell] == 0 ? "" : fmt::format(R"(class="{}")", TierColor(file.tiers[cell] - 1));
    });
  }
  return fmt::format(R"(<svg viewBox="0 0 {} 25" preserveAspectRatio="none" role="img">)"
                     "<title>Heatmap, in cells of {}</title>{}</svg>",
                     cells, FormatSize(file.use.cell_bytes), svg);
}

std::string FileRow(const HotFile& file) {
  const std::string name = file.path.empty()
                               ? "<small>A file that was removed</small>"
                               : HtmlText(file.path) + (file.removed ? " <small>removed</small>" : "");
  return fmt::format(
      R"(<tr><td class="name">{}</td><td>{}</td><td>{}</td><td>{}</td><td class="heat">{}</td></tr>)"
      "\n",
      name, file.removed ? "" : FormatSize(file.size), FormatSize(file.use.read_bytes()),
      FormatSize(file.use.written_bytes()), HeatmapHtml(file));
}

std::string HeatKeys(const Record& record) {
  std::string keys = R"(<span class="key read">read</span><span class="key written">written</span>)";
  if (std::ranges::all_of(record.files, [](const HotFile& file) { return file.tiers.empty(); })) return keys;
  const std::vector<TierHistory>& tiers = record.history.tiers;
  for (size_t tier = 0; tier < std::min(tiers.size(), kTierColors); ++tier) {
    const bool stands_for_more = tier + 1 == kTierColors && tiers.size() > kTierColors;
    keys += fmt::format(R"(<span class="key {}">in {}{}</span>)", TierColor(tier), HtmlText(tiers[tier].name),
                        stands_for_more ? " or below" : "");
  }
  return keys;
}

}  // namespace

std::string DirectoryTableHtml(const Record& record) {
  std::string rows;
  for (const auto& [path, work, trusted] : record.directories) {
    const Duration all = record.directories.front().work.blocked;
    rows +=
        fmt::format(R"(<tr><td class="name">{}</td><td>{}</td><td>{}</td><td>{}</td><td>{}</td>)"
                    R"(<td class="bar"><svg role="presentation">)"
                    R"(<rect class="blocked" rx="2" width="{:.1f}%" height="9"/></svg></td></tr>)"
                    "\n",
                    path.empty() ? "<small>The whole mount</small>" : HtmlText(path + '/'), work.requests,
                    FormatSize(work.read_bytes), FormatSize(work.written_bytes), FormatDuration(work.blocked),
                    all > Duration() ? 100 * Seconds(work.blocked) / Seconds(all) : 0);
  }
  return fmt::format(
      R"(<div class="card"><table id="directories"><tr><th class="name">Directory, with all below it</th>)"
      R"(<th>Requests</th><th>Read</th><th>Written</th><th>Blocked</th><th></th></tr>)"
      "\n{}</table></div>\n",
      rows);
}

std::string FileTableHtml(const Record& record) {
  if (record.files.empty()) return R"(<p class="card">No file was read or written.</p>)";
  std::string rows;
  for (const HotFile& file : record.files) rows += FileRow(file);
  return fmt::format(
      R"(<div class="card"><table id="files"><tr><th class="name">File</th><th>Size</th><th>Read</th>)"
      R"(<th>Written</th><th class="heat">{}</th></tr>)"
      "\n{}</table></div>\n",
      HeatKeys(record), rows);
}

}  // namespace tierfs::insight
