#include "tools/trace/cells.h"

#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

bool IsInk(char byte) { return byte > ' ' && byte <= '~'; }

std::string_view Trimmed(std::string_view cell) {
  return cell.empty() || (IsInk(cell.front()) && IsInk(cell.back())) ? cell : Trim(cell);
}

}  // namespace

Result<> Cells::Cut(std::string_view line, Lines* more) {
  cells_.clear();
  if (line.find('"') != std::string_view::npos) return CutQuoted(line, more);
  CutPlain(line);
  return {};
}

size_t Cells::CountFilled() const {
  size_t count = cells_.size();
  while (count > 0 && cells_[count - 1].empty()) --count;
  return count;
}

void Cells::CutPlain(std::string_view line) {
  while (true) {
    const size_t end = line.find(separator_);
    const std::string_view cell = Trimmed(line.substr(0, end));
    cells_.emplace_back(cell.data(), cell.size());
    if (end == std::string_view::npos) return;
    line.remove_prefix(end + 1);
  }
}

Result<> Cells::CutQuoted(std::string_view line, Lines* more) {
  unquoted_.clear();
  ends_.clear();
  row_bytes_ = line.size();
  while (true) {
    std::string_view cell = Trimmed(line.substr(0, line.find(separator_)));
    if (cell.starts_with('"')) {
      line.remove_prefix(line.find('"') + 1);
      TRY(TakeQuoted(line, more));
      cell = Trimmed(line.substr(0, line.find(separator_)));
      if (!cell.empty()) {
        return Refusal("{} follows a closing quote; write a quote inside a cell as \"\"", Shown(cell));
      }
    }
    unquoted_ += cell;
    ends_.push_back(unquoted_.size());
    const size_t end = line.find(separator_);
    if (end == std::string_view::npos) break;
    line.remove_prefix(end + 1);
  }
  size_t start = 0;
  for (const size_t end : ends_) {
    cells_.push_back(std::string_view(unquoted_).substr(start, end - start));
    start = end;
  }
  return {};
}

Result<> Cells::TakeQuoted(std::string_view& line, Lines* more) {
  while (true) {
    const size_t quote = line.find('"');
    unquoted_ += line.substr(0, quote);
    if (quote != std::string_view::npos) {
      line.remove_prefix(quote + 1);
      if (!line.starts_with('"')) return {};
      unquoted_ += '"';
      line.remove_prefix(1);
      continue;
    }
    if (more == nullptr) return Refusal("a quote is not closed on its line; close it");
    const Result<bool> got = more->Next(line);
    if (got && !*got) return Refusal("a quote opens here and the file ends inside it; close the quote");
    if (got) row_bytes_ += line.size() + 1;
    if (!got || row_bytes_ > kLongestLineBytes) {
      return Refusal("a quote opens here and does not close within 64 KiB of text; close the quote");
    }
    unquoted_ += '\n';
  }
}

}  // namespace tierfs::trace
