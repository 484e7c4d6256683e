/* Finds the lists and groups in a configuration, or in the output of "show access-lists".
 *
 * Pasting loses indentation, so a block continues while its lines look as if they belong to it. A
 * line that may be a damaged member stays in the block, and is refused if the block is used. */
#include "compiler/formats/cisco/cisco.h"

#define ENTRY_WORDS PERMIT " " DENY " " REMARK " evaluate dynamic sequence"
#define SETTING_WORDS "statistics fragments ignore counters description"
#define MEMBER_WORDS                                                                        \
	"host host-info any range subnet fqdn nat description group-object network-object " \
	"service-object port-object protocol-object icmp-object tcp udp tcp-udp icmp gre "  \
	"esp ahp ospf eigrp igmp pim ipinip nos pcp " COMPARISONS
/* What the second half of a wrapped entry may begin with. */
#define TAIL_WORDS                                                                        \
	"any any4 any6 host log log-input established fragments dscp precedence tos ttl " \
	"match-any match-all inactive " COMPARISONS
#define GLOBAL_SETTINGS \
	"cached mode compiled dynamic-extended rate-limit alert-interval deny-flow-max"

struct outline {
	struct reader *in;
	struct block *open;
	uint32_t indent;      /* of its heading */
	bool one_liner;	      /* "access-list NAME ..." opened it */
	bool in_other_list;   /* of MAC addresses, prefixes or the like */
	struct block *broken; /* the block that .breaker ended, if it may still continue */
	struct line breaker;
};

struct heading {
	enum block_kind kind;
	struct word name;
	enum dialect dialect;
	enum list_form form;
	bool holds_ports, has_wildcards;
	bool is_whole; /* a listing, which replaces what was known */
};

struct block *cisco_find(const struct reader *in, enum block_kind kind, struct word name)
{
	const struct name *found = names_find(&in->names, kind, name);

	return found && !in->blocks.at[found->value].deleted ? &in->blocks.at[found->value] : NULL;
}

static enum list_form form_of_number(uint32_t number)
{
	if ((number >= 1 && number <= 99) || (number >= 1300 && number <= 1999))
		return FORM_STANDARD;
	if ((number >= 100 && number <= 199) || (number >= 2000 && number <= 2699))
		return FORM_EXTENDED;
	return FORM_UNSTATED;
}

static enum list_form form_of_word(struct word word)
{
	if (word_among(word, "s|tandard std"))
		return FORM_STANDARD;
	return word_among(word, "e|xtended") ? FORM_EXTENDED : FORM_UNSTATED;
}

/* "Extended IP access list NAME" */
static bool take_listing_heading(struct line *line, struct heading *heading)
{
	heading->form = form_of_word(line_peek(line));
	if (heading->form)
		line_take(line);
	heading->kind = line_at(line, "ipv6") ? BLOCK_IPV6_LIST : BLOCK_IPV4_LIST;
	if (!line_accept(line, "ip ipv4 ipv6") || !line_accept(line, "access") ||
	    !line_accept(line, "list"))
		return false;
	if (heading->kind == BLOCK_IPV4_LIST && !heading->form)
		heading->dialect = DIALECT_NXOS;
	heading->is_whole = true;
	heading->name = line_take(line);
	return heading->name.length;
}

/* "ip access-list [extended] NAME" */
static bool take_list_heading(struct line *line, struct heading *heading)
{
	heading->kind = line_at(line, "ipv6") ? BLOCK_IPV6_LIST : BLOCK_IPV4_LIST;
	if (!line_accept(line, "ip ipv4 ipv6") || !line_accept(line, "acc|ess-list"))
		return false;
	heading->name = line_take(line);
	if (form_of_word(heading->name) && !line_done(line)) {
		heading->form = form_of_word(heading->name);
		heading->name = line_take(line);
	} else if (word_among(heading->name, "persistent match-local-traffic") ||
		   word_among(heading->name, "log-update logging helper role-based resequence")) {
		return false;
	} else if (heading->kind == BLOCK_IPV4_LIST) {
		heading->dialect = DIALECT_NXOS;
	}
	return heading->name.length;
}

/* "access" and shorter stems begin other commands and prose too, so what follows must fit. */
static bool begins_one_liner(struct line line)
{
	uint32_t number;

	if (line_at(&line, "access-|list"))
		return true;
	if (!line_accept(&line, "acc|ess"))
		return false;
	if (line_accept_number(&line, &number))
		return line_done(&line) || line_at(&line, ENTRY_WORDS " e|xtended s|tandard line");
	line_take(&line);
	return line_at(&line, "ext|ended sta|ndard line " PERMIT " " DENY " " REMARK);
}

/* "access-list NAME ..." */
static bool take_one_liner(struct line *line, struct heading *heading, enum dialect dialect)
{
	struct line ahead;
	uint32_t number;
	bool numbered;

	line_take(line);
	if (line_at(line, GLOBAL_SETTINGS) || line_done(line))
		return false;
	heading->name = line_peek(line);
	numbered = line_accept_number(line, &number);
	if (!numbered)
		line_take(line);
	if (heading->name.length > 1 && heading->name.at[heading->name.length - 1] == ';') {
		heading->name.length--; /* "access-list NAME; 3 elements" */
		heading->is_whole = true;
		line->at = line->end;
	}
	ahead = *line;
	if (line_accept(&ahead, "line"))
		line_take(&ahead);
	if (line_at(&ahead, "ethertype webtype"))
		return false;
	heading->form = form_of_word(line_peek(&ahead));
	if (!numbered || heading->form || dialect == DIALECT_ASA || line_at(line, "line")) {
		heading->dialect = DIALECT_ASA;
		return true;
	}
	heading->form = form_of_number(number);
	return heading->form;
}

static bool take_group_heading(struct line *line, struct heading *heading)
{
	if (!line_accept(line, "object-group object"))
		return false;
	heading->has_wildcards = line_accept(line, "ip ipv6");
	heading->holds_ports = line_at(line, "port");
	if (line_accept(line, "network v6-network address"))
		heading->kind = BLOCK_ADDRESSES;
	else if (line_accept(line, "service v6-service protocol icmp-type port"))
		heading->kind = BLOCK_SERVICES;
	else
		return false;
	heading->name = line_take(line);
	heading->holds_ports |= line_at(line, "tcp udp tcp-udp");
	return heading->name.length;
}

static bool take_heading(struct line *line, struct heading *heading, enum dialect dialect)
{
	const struct line start = *line;

	*heading = (struct heading){ 0 };
	if (begins_one_liner(*line))
		return take_one_liner(line, heading, dialect);
	if (line_at(line, "object-group object"))
		return take_group_heading(line, heading);
	if (take_listing_heading(line, heading))
		return true;
	*line = start;
	*heading = (struct heading){ 0 };
	return take_list_heading(line, heading);
}

static int open_block(struct outline *outline, const struct heading *heading,
		      const struct line *line)
{
	struct reader *in = outline->in;
	const struct name *known = names_find(&in->names, heading->kind, heading->name);
	uint32_t index = known ? known->value : in->blocks.count;
	struct block *block;

	if (!known) {
		if (names_add(&in->names, in->scratch, heading->kind, heading->name, index))
			return diag_no_memory(in->builder.diag);
		TRY(reader_push(in, &in->blocks, (struct block){ .deleted = true }));
	}
	block = &in->blocks.at[index];
	if (block->deleted || heading->is_whole)
		*block = (struct block){
			.kind = heading->kind,
			.name = heading->name,
			.line_number = line->number,
			.holds_ports = heading->holds_ports,
			.has_wildcards = heading->has_wildcards,
		};
	block->dialect = MAX(block->dialect, heading->dialect);
	if (heading->dialect == DIALECT_ASA && heading->form)
		block->form = heading->form;
	block->form = block->form ?: heading->form;
	if (heading->dialect == DIALECT_NXOS && in->dialect == DIALECT_IOS)
		in->dialect = DIALECT_NXOS;
	*outline = (struct outline){ .in = in, .open = block, .indent = line->indent };
	return 0;
}

static int add_line(struct reader *in, struct block *block, struct block_line line)
{
	return reader_push(in, &block->lines, line);
}

static int read_heading(struct outline *outline, const struct heading *heading,
			const struct line *rest, bool removes)
{
	bool has_entry = heading->kind <= BLOCK_IPV6_LIST && !heading->is_whole && !line_done(rest);

	TRY(open_block(outline, heading, rest));
	/* On IOS, "no access-list 101 permit ..." removes the whole list. */
	if (removes && (!has_entry || outline->open->dialect != DIALECT_ASA)) {
		outline->open->deleted = true;
		outline->open = NULL;
		return 0;
	}
	if (!has_entry)
		return 0;
	if (heading->kind == BLOCK_IPV6_LIST && outline->in->dialect == DIALECT_ASA)
		outline->open->dialect = DIALECT_ASA;
	outline->one_liner = true;
	return add_line(outline->in, outline->open, (struct block_line){ *rest, removes });
}

static bool looks_like_entry(struct line line)
{
	uint32_t number;
	bool removes = line_accept(&line, "no");
	bool numbered = line_accept_number(&line, &number);

	return line_at(&line, ENTRY_WORDS) || (removes && numbered);
}

static bool belongs_to(const struct block *block, struct line line)
{
	struct word first = line_peek(&line);

	if (ascii_is_digit(*first.at) ||
	    (first.length > 1 && word_has(first, ':') && first.at[first.length - 1] != ':'))
		return true;
	if (block->kind > BLOCK_IPV6_LIST) {
		line_accept(&line, "no");
		return line_at_digit(&line) || line_at(&line, MEMBER_WORDS);
	}
	return looks_like_entry(line) ||
	       word_among(first, "d|e r|e " SETTING_WORDS " " TAIL_WORDS) ||
	       word_resembles(first, "permit") || word_resembles(first, "deny");
}

static bool opens_other_list(struct line line)
{
	if (line_accept(&line, "reflexive mac arp"))
		return true;
	for (int i = 0; i < 3; i++) {
		struct word word = line_take(&line);

		if (word_among(word, "access-list prefix-list community-list extcommunity-list") ||
		    word_among(word, "mac route-map template role"))
			return true;
	}
	return false;
}

/* Commands that name a list without opening it. Returns 1 if @line is one. */
static int read_list_command(struct reader *in, struct line line)
{
	struct line start = line;
	struct word first = line_take(&line);
	struct block *list;

	if (word_is(first, "clear") && line_accept(&line, "configure config") &&
	    line_accept(&line, "access-list")) {
		list = cisco_find(in, BLOCK_IPV4_LIST, line_take(&line));
		if (list)
			list->deleted = true;
		return 1;
	}
	if (word_is(first, "resequence") ||
	    (word_is(first, "ip") && line_at(&line, "access-list"))) {
		enum block_kind kind = line_at(&line, "ipv6") ? BLOCK_IPV6_LIST : BLOCK_IPV4_LIST;

		line_accept(&line, "ip ipv6");
		line_take(&line);
		if (!word_is(first, "resequence") && !line_accept(&line, "resequence"))
			return 0;
		list = cisco_find(in, kind, line_take(&line));
		if (list)
			TRY(add_line(in, list, (struct block_line){ line, .renumbers = true }));
		return 1;
	}
	if (word_is(first, "access-list") || !word_resembles(first, "access-list"))
		return 0;
	list = cisco_find(in, BLOCK_IPV4_LIST, line_take(&line));
	if (!list)
		return reader_push(in, &in->loose.lines, (struct block_line){ start, .stray = true }) ?:
			       1;
	return add_line(in, list, (struct block_line){ start, .stray = true }) ?: 1;
}

static int read_alias(struct outline *outline, struct line line)
{
	struct line address = line;
	struct heading heading = { .kind = BLOCK_ALIAS };

	line_take(&line);
	heading.name = line_take(&line);
	if (!heading.name.length)
		return 0;
	heading.is_whole = true;
	TRY(open_block(outline, &heading, &line));
	return add_line(outline->in, TAKE_PTR(outline->open), (struct block_line){ address });
}

static int read_outside_line(struct outline *outline, struct line line)
{
	struct reader *in = outline->in;
	struct block *ended = TAKE_PTR(outline->open);
	int status = read_list_command(in, line);

	if (status)
		return status;
	if (opens_other_list(line)) {
		*outline = (struct outline){ .in = in, .in_other_list = true };
	} else if (line_accept(&line, "name")) {
		return read_alias(outline, line);
	} else if (line_at(&line, "exit end interface show sh do")) {
		*outline = (struct outline){ .in = in };
	} else if (ended && !outline->one_liner) {
		outline->broken = ended;
		outline->breaker = line;
	} else if (line.indent > outline->breaker.indent) {
		outline->broken = NULL; /* the breaker began a section of its own */
	}
	return 0;
}

static int read_line(struct outline *outline, const struct line *line)
{
	struct reader *in = outline->in;
	struct block *open = outline->open, *broken = outline->broken;
	struct line rest = *line;
	bool removes = line_accept(&rest, "no");
	struct heading heading;

	if (take_heading(&rest, &heading, in->dialect))
		return read_heading(outline, &heading, &rest, removes);
	if (open && !line_at(line, "exit end") &&
	    (belongs_to(open, *line) || (line->indent > outline->indent && !outline->one_liner)))
		return add_line(in, open, (struct block_line){ *line });
	if (broken && (broken->kind <= BLOCK_IPV6_LIST ? looks_like_entry(*line) :
							 belongs_to(broken, *line))) {
		outline->open = TAKE_PTR(outline->broken);
		return add_line(in, broken, (struct block_line){ outline->breaker, .stray = true });
	}
	if (!looks_like_entry(*line))
		return read_outside_line(outline, *line);
	if (outline->in_other_list)
		return 0;
	*outline = (struct outline){ .in = in, .open = &in->loose, .indent = line->indent };
	in->loose.line_number = in->loose.line_number ?: line->number;
	return add_line(in, &in->loose, (struct block_line){ *line });
}

/* A banner's text lies between two equal delimiters. An ASA's has "banner" on every line
 * instead. */
static void skip_banner(struct line *line, const char *text)
{
	const char *mark, *end;

	line_take(line);
	mark = line->at + strspn(line->at, " \t");
	if (mark == line->end || ascii_is_digit(*mark) ||
	    (ascii_lower(*mark) >= 'a' && ascii_lower(*mark) <= 'z'))
		return;
	end = strncasecmp(mark, "^C", 2) ? strchr(mark + 1, *mark) : strcasestr(mark + 2, "^C");
	while (end && line->end < end)
		line_next(line, text);
}

static void note_platform(struct reader *in, struct line line)
{
	uint32_t major;

	if (word_starts(line_rest(&line), "!rancid-content-type: cisco-nx") ||
	    word_starts(line_rest(&line), "!command: show") || line_at(&line, "feature"))
		in->dialect = MAX(in->dialect, DIALECT_NXOS);
	if (!line_accept(&line, "asa pix fwsm") || !line_accept(&line, "version") ||
	    !line_at_digit(&line))
		return;
	major = strtoul(line_peek(&line).at, NULL, 10);
	in->dialect = DIALECT_ASA;
	in->any_is_ipv4 = major < 9;
}

int cisco_outline(struct reader *in, const char *text)
{
	struct outline outline = { .in = in };

	for (struct line line = { 0 }; line_next(&line, text);) {
		note_platform(in, line);
		if (line_accept(&line, "banner")) {
			outline = (struct outline){ .in = in };
			if (in->dialect != DIALECT_ASA)
				skip_banner(&line, text);
		} else if (!line_done(&line)) {
			TRY(read_line(&outline, &line));
		}
	}
	return 0;
}

/* Whether the line shows that the file is Cisco's. Only its start is examined, since other formats'
 * comments may contain anything. */
static bool is_telltale(struct line line)
{
	struct line rest = line;
	struct heading heading;
	uint32_t number;

	if (take_heading(&rest, &heading, DIALECT_IOS))
		return heading.kind <= BLOCK_IPV6_LIST;
	line_accept_number(&line, &number);
	if (line_accept(&line, "deny"))
		return line_at(&line, "ip ipv6 tcp udp icmp");
	return line_accept(&line, "permit") &&
	       (line_at_digit(&line) || line_at(&line, "ip ipv6 tcp udp icmp any host"));
}

bool cisco_is_recognised(const char *text)
{
	/* A quick test, so that a list of a million addresses is not examined line by line. */
	if (!strcasestr(text, "acc") && !strcasestr(text, "permit") && !strcasestr(text, "deny"))
		return false;
	for (struct line line = { 0 }; line_next(&line, text);)
		if (is_telltale(line))
			return true;
	return false;
}
