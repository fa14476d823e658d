#pragma once

#include <string>
#include <string_view>

namespace tierfs::insight {

// Any bytes as printable text that is safe in an element or a quoted attribute. A very long text loses its
// middle, so that no name can make a page large.
std::string HtmlText(std::string_view bytes);

// Likewise for one of our sentences, with what stands between backticks as code.
std::string HtmlSentence(std::string_view sentence);

}  // namespace tierfs::insight
