#pragma once

#include <string_view>

namespace tierfs::insight {

// A color class sets --c, which the shapes and keys of that class take.
inline constexpr std::string_view kPageStyle = R"css(
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --ink: #1b2230; --soft: #616b7c; --line: #e2e5ea; }
@media (prefers-color-scheme: dark) {
  :root { --page: #12151b; --card: #1b2029; --ink: #e4e8ef; --soft: #98a2b3; --line: #2e3542; }
}
.read { --c: #2f74dd; } .written, .dirty, .cost { --c: #ec7a1c; } .used, .remark { --c: #17a08b; }
.blocked, .trouble { --c: #d6455d; } .blank { --c: var(--line); }
.tier0 { --c: #17a08b; } .tier1, .asked { --c: #8a63d2; } .tier2 { --c: #b59a1d; } .tier3 { --c: #7d8797; }
* { box-sizing: border-box; }
body { max-width: 1160px; margin: 0 auto; padding: 24px; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, "Segoe UI", Roboto, "Liberation Sans", sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 24px; }
h2 { margin: 22px 0 8px; font-size: 16px; }
p, figure, ul { margin: 0; }
small, header p, th, dt, footer { color: var(--soft); font-weight: normal; }
small, th, dt, footer, .key { font-size: 12px; }
code, td.name { font-family: ui-monospace, "DejaVu Sans Mono", monospace; font-size: 12.5px; }
.card { padding: 12px 16px; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
.figures, .charts { display: grid; gap: 10px; }
.figures { grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); margin: 16px 0 0; }
.charts { grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)); }
dd { margin: 0; } dd b { display: block; font-size: 22px; line-height: 1.3; }
ul.card { padding-block: 6px; list-style: none; }
li { margin: 8px 0; padding-left: 10px; border-left: 3px solid var(--c); }
figcaption { display: flex; flex-wrap: wrap; align-items: baseline; margin-bottom: 4px; }
figcaption small { margin: 0 auto 0 8px; }
.key { display: inline-block; margin-left: 12px; color: var(--soft); }
.key::before { content: ""; display: inline-block; width: 9px; height: 9px; margin-right: 5px; border-radius: 2px;
  background: var(--c); }
svg { display: block; width: 100%; } svg text { fill: var(--soft); font-size: 10.5px; } rect { fill: var(--c); }
.grid { stroke: var(--line); } rect.drain { fill: var(--soft); opacity: .12; }
.curve { fill: var(--c); fill-opacity: .22; stroke: var(--c); stroke-width: 1.2; stroke-linejoin: round; }
.curve.dirty { fill-opacity: .8; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
td, th { padding: 4px 0 4px 16px; text-align: right; white-space: nowrap; }
td:first-child, th:first-child { padding-left: 0; text-align: left; white-space: normal; }
#files td, #directories td { border-top: 1px solid var(--line); } td.name { white-space: pre-wrap; min-width: 8em; }
.heat { width: 45%; white-space: normal; } .heat svg { height: 25px; shape-rendering: crispEdges; }
#causes td { padding-block: 2px; } .bar { width: 20%; } .bar svg { height: 9px; }
footer { margin-top: 18px; }
)css";

}  // namespace tierfs::insight
