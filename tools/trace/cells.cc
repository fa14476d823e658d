#include "tools/trace/cells.h"

#include <cctype>

#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

constexpr unsigned char kStrictQuotes = CSV_STRICT | CSV_STRICT_FINI;

// libcsv drops only spaces and tabs.
bool HasNoBreakEnd(std::string_view cell) {
  if (cell.empty() || (isascii(cell.front()) != 0 && isascii(cell.back()) != 0)) return false;
  return cell.starts_with("\u00A0") || cell.ends_with("\u00A0") || cell.starts_with("\u202F") ||
         cell.ends_with("\u202F");
}

}  // namespace

Cells::Cells(char separator) {
  text_.reserve(kLongestLineBytes);
  csv_init(&parser_, kStrictQuotes);
  csv_set_delim(&parser_, separator);
}

Result<> Cells::Cut(std::string_view line, Lines* more) {
  text_.clear();
  cells_.clear();
  TRY(Parse(line));
  for (size_t row_bytes = line.size(); csv_fini(&parser_, Add, nullptr, this) != 0;) {
    if (more == nullptr) return Refusal("a quote is not closed on its line; close it");
    const Result<bool> got = more->Next(line);
    if (got && !*got) return Refusal("a quote opens here and the file ends inside it; close the quote");
    row_bytes += line.size() + 1;
    if (!got || row_bytes > kLongestLineBytes) {
      return Refusal("a quote opens here and does not close within 64 KiB of text; close the quote");
    }
    TRY(Parse("\n" + std::string(line)));
  }
  if (cells_.empty()) cells_.emplace_back();
  return {};
}

size_t Cells::CountFilled() const {
  size_t count = cells_.size();
  while (count > 0 && cells_[count - 1].empty()) --count;
  return count;
}

Result<> Cells::Parse(std::string_view text) {
  while (true) {
    text.remove_prefix(csv_parse(&parser_, text.data(), text.size(), Add, nullptr, this));
    if (text.empty()) return {};
    if (csv_error(&parser_) != CSV_EPARSE) return Error{ENOMEM};
    if (parser_.quoted != 0) {
      return Refusal("{} follows a closing quote; write a quote inside a cell as \"\"",
                     Shown(Trim(text.substr(0, text.find(separator())))));
    }
    // A quote inside a cell that did not start with one is text, as in a comment.
    csv_set_opts(&parser_, 0);
    text.remove_prefix(csv_parse(&parser_, text.data(), 1, Add, nullptr, this));
    csv_set_opts(&parser_, kStrictQuotes);
  }
}

void Cells::Add(void* bytes, size_t size, void* self) {
  Cells& cells = *static_cast<Cells*>(self);
  cells.text_.append(static_cast<const char*>(bytes), size);
  const std::string_view cell = std::string_view(cells.text_).substr(cells.text_.size() - size);
  cells.cells_.push_back(HasNoBreakEnd(cell) ? Trim(cell) : cell);
}

}  // namespace tierfs::trace
