/* Tor's record of its exit nodes. Each node has these lines, and may have several addresses.
 *
 *   ExitNode 0011BD2485AD45D984EC4159C88FC066E5E3300E
 *   Published 2024-03-11 13:07:19
 *   LastStatus 2024-03-12 08:00:00
 *   ExitAddress 192.0.2.1 2024-03-12 08:10:51 */
#include "compiler/formats/blocklist/blocklist.h"

static struct word first_word(struct word text)
{
	return (struct word){ text.at, MIN(strcspn(text.at, " \t\n"), text.length) };
}

static struct word after_first_word(struct word text)
{
	return word_trim(word_from(text, text.at + first_word(text).length));
}

bool tor_recognise(const struct blocklist *list, struct word line)
{
	struct word keyword;

	if (ascii_is_digit(*line.at))
		return false;
	keyword = first_word(line);
	if (word_is(keyword, "published") || word_is(keyword, "laststatus") ||
	    word_is(keyword, "downloaded"))
		return list->tor_node.at;
	return word_is(keyword, "exitnode") || word_is(keyword, "exitaddress") ||
	       (word_is(keyword, "@type") &&
		word_is(first_word(after_first_word(line)), "tordnsel"));
}

int tor_read(struct blocklist *list, const char **at __attribute__((unused)))
{
	const struct word keyword = first_word(list->line), rest = after_first_word(list->line);

	if (word_is(keyword, "exitnode") || !list->tor_node.at)
		list->tor_node = word_is(keyword, "exitnode") ? rest : word_of("");
	if (!word_is(keyword, "exitaddress"))
		return 0;
	if (!after_first_word(rest).length) /* then the address may have lost its end */
		return diag_fail_at(list->diag, list->place,
				    "no date follows this exit's address" HELP
				    "fetch the file again if it was cut short");
	selector_describe(&list->selector, word_of("node"), list->tor_node);
	selector_describe(&list->selector, word_of("seen"), after_first_word(rest));
	return blocklist_add_text(list, first_word(rest));
}
