#include "cli/report/directory_table.h"

#include <fmt/core.h>

#include "base/units.h"
#include "cli/report/html.h"

namespace tierfs::insight {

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

}  // namespace tierfs::insight
