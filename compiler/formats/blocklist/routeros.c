/* MikroTik's address lists, as RouterOS exports them and as scripts that providers publish.
 *
 *   /ip firewall address-list
 *   remove [find list=bad]
 *   add address=192.0.2.0/24 comment="a remark" \
 *       list=bad
 *   :do { add address=198.51.100.1 list=bad } on-error={}
 *
 * Any other menu is refused, since its rules would be lost. */
#include "compiler/base/text.h"
#include "compiler/formats/blocklist/blocklist.h"

/* Takes @word, which is in lower case, if it is a whole word or a whole part of a menu's path. */
static bool take(const char **at, const char *word)
{
	const size_t length = strlen(word);

	if (strncasecmp(*at, word, length) != 0 || !strchr(" \t\n/{[", (*at)[length]))
		return false;
	*at += length + strspn(*at + length, " \t/{");
	return true;
}

/* Scripts wrap each command, so that a duplicate does not stop them. */
static void skip_do(const char **at)
{
	if (!take(at, ":do"))
		take(at, "do");
}

static bool take_menu(const char **at)
{
	const char *rest = *at;

	if (!(take(&rest, "/ip") || take(&rest, "/ipv6")) || !take(&rest, "firewall") ||
	    !take(&rest, "address-list"))
		return false;
	*at = rest;
	return true;
}

/* Commands that change no list. */
static bool is_aside(const char *at)
{
	return take(&at, ":log") || take(&at, "/log") || take(&at, ":put") || take(&at, ":delay") ||
	       take(&at, ":local") || take(&at, ":global");
}

static bool take_add(const char **at)
{
	return take(at, "add") || take(at, "a");
}

bool routeros_recognise(const struct blocklist *list, struct word line)
{
	const char *at = line.at;

	if (ascii_is_digit(*at))
		return false;
	skip_do(&at);
	if (take_menu(&at) || is_aside(at))
		return true;
	if (list->routeros.has_menu)
		return take_add(&at) || take(&at, "remove") || (*at == '/' && at[1] != '/');
	return take_add(&at) && memmem(line.at, line.length, " list=", 6) &&
	       memmem(line.at, line.length, " address=", 9);
}

/* A backslash at the end of a line joins it to the next, even inside a word. */
static void join_lines(struct text *command, struct word line, const char **at)
{
	while (line.length && line.at[line.length - 1] == '\\' && **at) {
		text_add_bytes(command, line.at, line.length - 1);
		line = word_trim(take_line(at));
	}
	text_add_bytes(command, line.at, line.length);
}

/* Returns false if a quote is not closed. Escapes stay as they are. */
static bool take_value(const char **at, struct word *value)
{
	const char *end = *at + 1;

	if (**at != '"') {
		*value = (struct word){ *at, strcspn(*at, " \t};") };
		*at += value->length;
		return true;
	}
	for (; *end && *end != '"'; end++)
		end += *end == '\\' && end[1];
	*value = (struct word){ *at + 1, end - *at - 1 };
	*at = end + !!*end;
	return *end;
}

/* RouterOS takes any beginning of a name. */
static bool abbreviates(struct word key, const char *name)
{
	return key.length && key.length <= strlen(name) && !strncasecmp(key.at, name, key.length);
}

static int refuse_command(struct blocklist *list)
{
	return diag_fail_at(list->diag, list->place,
			    "expected an entry of an address list, found '%.*s'" HELP
			    "write: add address=192.0.2.0/24 list=NAME",
			    WORD_ARG(list->line));
}

static void note_list(struct blocklist *list, struct word name)
{
	char *first = list->routeros.first_list, own[sizeof(list->routeros.first_list)];

	snprintf(own, sizeof(own), "%.*s", WORD_ARG(name));
	if (!*first)
		memcpy(first, own, sizeof(own));
	if (!strcmp(first, own) || list->warned_of_groups || list->selector.conditions.count)
		return;
	diag_warn(list->diag, &list->place,
		  "the lists '%s' and '%s' are read as one" HELP "pick one with --select list=NAME",
		  first, own);
	list->warned_of_groups = true;
}

static int read_add(struct blocklist *list, const char *at)
{
	struct word address = { 0 }, name = { 0 }, value;
	bool is_disabled = false;

	while (*(at += strspn(at, " \t")) && *at != '}' && *at != ';') {
		const struct word key = { at, strcspn(at, "= \t") };

		at += key.length;
		if (*at++ != '=' || !take_value(&at, &value))
			return refuse_command(list);
		if (abbreviates(key, "address"))
			address = value;
		else if (abbreviates(key, "list"))
			name = value;
		else if (abbreviates(key, "disabled") && key.length > 1)
			is_disabled = word_is(value, "yes");
		else if (abbreviates(key, "comment") || abbreviates(key, "timeout") ||
			 abbreviates(key, "dynamic"))
			selector_describe(&list->selector, key, value);
		else
			return refuse_command(list);
	}
	if (!address.at || !name.at || word_has(word_of(at), '.') || word_has(word_of(at), ':'))
		return refuse_command(list);
	if (is_disabled)
		return 0;
	note_list(list, name);
	selector_describe(&list->selector, word_of("list"), name);
	return blocklist_add_text(list, address);
}

int routeros_read(struct blocklist *list, const char **at)
{
	AUTO_TEXT struct text command = { 0 };
	const char *rest;

	join_lines(&command, list->line, at);
	if (command.failed)
		return diag_no_memory(list->diag);
	rest = command.at;
	skip_do(&rest);
	list->routeros.has_menu |= take_menu(&rest);
	if (take_add(&rest))
		return read_add(list, rest);
	if (!*rest || is_aside(rest))
		return 0;
	/* Scripts empty each list before they fill it. To remove one address means more. */
	if (take(&rest, "remove") && !strstr(rest, "address="))
		return 0;
	list->is_beyond_excuse = *rest == '/';
	return refuse_command(list);
}
