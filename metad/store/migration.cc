#include "metad/store/migration.h"

#include "base/numbers.h"
#include "metad/store/codec.h"
#include "metad/store/records.h"

namespace tierfs::metad {
namespace {

// Before format 3, each field of a pipeline's record was its length in decimal, a colon and its bytes, and a
// list at the end had no count. A letter stands for a field: n is a decimal number, t a text, r a recipe, v a
// count of texts, and o a count of pairs of texts.
struct OldShape {
  std::string_view once;
  std::string_view repeated;
};

Result<uint64_t> Decimal(std::string_view text) {
  if (const std::optional<uint64_t> number = ParseNumber(text)) return *number;
  return Error{EBADMSG};
}

Result<std::string> TakeOldField(std::string_view& rest) {
  const size_t colon = rest.find(':');
  const uint64_t size = TRY(Decimal(rest.substr(0, colon)));
  if (colon == std::string_view::npos || size >= rest.size() - colon) return Error{EBADMSG};
  std::string field(rest.substr(colon + 1, size));
  rest.remove_prefix(colon + 1 + size);
  return field;
}

Result<std::string> Recode(std::string_view old, OldShape shape);

Result<std::string> RecodeFields(std::string_view& rest, std::string_view letters) {
  std::string bytes;
  for (const char letter : letters) {
    const std::string field = TRY(TakeOldField(rest));
    if (letter == 't' || letter == 'r') {
      bytes += letter == 't' ? EncodeFields(field) : TRY(Recode(field, {"tnntt", "tvo"}));
      continue;
    }
    const uint64_t number = TRY(Decimal(field));
    bytes += EncodeFields(number);
    for (uint64_t item = 0; letter != 'n' && item < number; ++item)
      bytes += TRY(RecodeFields(rest, letter == 'v' ? "t" : "tt"));
  }
  return bytes;
}

Result<std::string> Recode(std::string_view old, OldShape shape) {
  const std::string head = TRY(RecodeFields(old, shape.once));
  if (shape.repeated.empty()) return head;
  std::string list;
  uint64_t count = 0;
  for (; !old.empty(); ++count) list += TRY(RecodeFields(old, shape.repeated));
  return head + EncodeFields(count) + list;
}

}  // namespace

Result<Batch> MigrationFrom(uint64_t format, Store& store) {
  Batch batch;
  const auto recode = [&](std::string_view name, OldShape shape) {
    return store.Scan(VolumeKey(name), [&](std::string_view key, std::string_view value) {
      // A damaged row stays, for its reader to report.
      if (const Result<std::string> recoded = Recode(value, shape)) batch.Put(std::string(key), *recoded);
      return Result<>();
    });
  };
  // Format 2 only added to format 1.
  if (format < 3) {
    TRY(recode("pipeline/mark/", {"nnntttrn", "tt"}));
    TRY(recode("pipeline/origin/", {"nnt", "tt"}));
    TRY(recode("pipeline/source/", {"n", ""}));
    TRY(recode("pipeline/sequel/", {"n", ""}));
    TRY(recode("pipeline/rules", {"", "trn"}));
  }
  batch.Put(VolumeKey("format"), Encode(kFormatVersion));
  return batch;
}

}  // namespace tierfs::metad
