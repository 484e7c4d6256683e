#include "tests/support/netns/survey.h"

#include <fnmatch.h>
#include <regex.h>

#include "tests/support/harness/harness.h"

#define NAMES_MAX 512

/* What the words after a keyword are. */
enum meaning {
	NOTHING,
	SOURCE,
	DESTINATION,
	SOURCE_PORT,
	PORT,
	ELEMENT,
	TARGET,
	INTERFACE,
};

static const char *const keywords[] = {
	[SOURCE] = "@(saddr|-s)",
	[DESTINATION] = "@(daddr|-d)",
	[SOURCE_PORT] = "?(--)sport?(s)",
	[PORT] = "?(--)dport?(s)",
	[ELEMENT] = "elements",
	[TARGET] = "@(dnat|--to-destination)",
	[INTERFACE] = "@([io]if?(name)|device?(s)|-[io])",
};

struct name {
	char text[IF_NAMESIZE];
	size_t uses;
};

struct reading {
	struct testbed *bed;
	struct name names[NAMES_MAX];
	size_t n_names;
	const char *masqueraded; /* the interface that source NAT names */
	uint16_t targets[16];
	size_t n_targets;
};

static bool fits(const char *word, const char *pattern)
{
	return !fnmatch(pattern, word, FNM_EXTMATCH);
}

static const char *count_name(struct reading *reading, const char *word)
{
	struct name name = { 0 }, *at = reading->names;

	snprintf(name.text, sizeof(name.text), "%s", word);
	if (strpbrk(name.text, "+*"))
		*strpbrk(name.text, "+*") = '0';
	while (at < reading->names + reading->n_names && strcmp(at->text, name.text) != 0)
		at++;
	if (at == reading->names + reading->n_names) {
		CHECK(reading->n_names++ < NAMES_MAX);
		*at = name;
	}
	at->uses++;
	return at->text;
}

/* Returns the name of this pattern, other than @taken, that the rules use most. */
static const char *most_used(const struct reading *reading, const char *pattern, const char *taken)
{
	const struct name *best = NULL;

	for (const struct name *at = reading->names; at < reading->names + reading->n_names; at++)
		if (fits(at->text, pattern) && strcmp(at->text, taken) != 0 &&
		    (!best || at->uses > best->uses))
			best = at;
	return best ? best->text : NULL;
}

/* A prefix stands for an address near its start, and a range for its first. */
static bool read_address(char *word, struct in6_addr *address, bool *is_prefix)
{
	char *end = word + strcspn(word, "/-");

	*is_prefix = *end == '/' && !fits(end, "/@(32|128)");
	*end = '\0';
	if (!address_parse(word, address))
		return false;
	address->s6_addr[15] |= *is_prefix ? 2 : 0;
	return true;
}

static void read_target(struct reading *reading, char *word)
{
	char *port = fits(word, "*([0-9.]):+([0-9-])") ? strchr(word, ':') : strstr(word, "]:");
	struct in6_addr address;
	bool is_prefix;

	if (port && reading->n_targets < ARRAY_SIZE(reading->targets))
		reading->targets[reading->n_targets++] = strtoul(strchr(port, ':') + 1, NULL, 10);
	if (port)
		*port = '\0';
	if (read_address(word + (*word == '['), &address, &is_prefix))
		testbed_add_address(reading->bed, CONTAINER, address);
}

/* Returns whether @word was a value. */
static bool read_value(struct reading *reading, enum meaning meaning, char *word, bool masquerades,
		       struct ip_packet *packet)
{
	struct endpoint *end =
		meaning == SOURCE || meaning == SOURCE_PORT ? &packet->from : &packet->to;
	struct in6_addr address;
	bool is_prefix;

	if (meaning >= SOURCE_PORT && fits(word, "+([0-9])?([-:]+([0-9]))")) {
		if (!end->port || testbed_below(reading->bed, 2))
			end->port = strtoul(word, NULL, 10);
		return true;
	}
	if (!read_address(word, &address, &is_prefix))
		return false;
	if (meaning == DESTINATION) {
		packet->to.address = address;
		testbed_add_address(reading->bed, is_prefix ? CONTAINER : HOST, address);
	} else {
		packet->from.address = address;
		testbed_add_address(reading->bed, masquerades ? CONTAINER : CLIENT, address);
	}
	return true;
}

static bool masquerades(const char *line)
{
	return fits(line, "*@(masquerade|MASQUERADE|snat |-j SNAT)*");
}

static void read_interface(struct reading *reading, const char *keyword, char *word,
			   bool is_masqueraded)
{
	const char *name;

	/* nft quotes the names, except after "device". */
	if (*word != '"' && !fits(keyword, "[-d]*"))
		return;
	word += *word == '"';
	name = count_name(reading, strsep(&word, "\""));
	if (is_masqueraded && fits(keyword, "?(-)o*"))
		reading->masqueraded = reading->masqueraded ?: name;
}

static struct aim read_line(struct reading *reading, char *line)
{
	const bool is_source_nat = masquerades(line), is_negated = strchr(line, '!');
	enum meaning meaning = NOTHING;
	struct aim aim = { 0 };
	const char *keyword = "";
	bool in_list = false;

	for (char *word; (word = strsep(&line, " \t,;"));) {
		enum meaning next = ARRAY_SIZE(keywords) - 1;

		while (next && !fits(word, keywords[next]))
			next--;
		if (fits(word, "@(tcp|udp)"))
			aim.packet.protocol = *word == 't' ? IPPROTO_TCP : IPPROTO_UDP;
		in_list = *word == '{' || (in_list && *word != '}');
		if (next) {
			meaning = next;
			keyword = word;
		} else if (!meaning || fits(word, "?(!=|=|{|to|ip|ip6|vmap)")) {
			continue;
		} else if (meaning == TARGET) {
			aim.translates = true;
			read_target(reading, word);
		} else if (meaning == INTERFACE) {
			read_interface(reading, keyword, word, is_source_nat && !is_negated);
			meaning = in_list ? meaning : NOTHING;
		} else if (!read_value(reading, meaning, word, is_source_nat, &aim.packet)) {
			meaning = NOTHING;
		}
	}
	return aim;
}

static bool has_line(const char *listing, const char *pattern)
{
	regex_t compiled;
	bool found;

	CHECK_EQ(regcomp(&compiled, pattern, REG_EXTENDED | REG_NOSUB | REG_NEWLINE), 0);
	found = !regexec(&compiled, listing, 0, NULL, 0);
	regfree(&compiled);
	return found;
}

static enum role role_of(const struct reading *reading, const char *listing)
{
	if (reading->masqueraded)
		return ROLE_ROUTER;
	if (has_line(listing, "docker|DOCKER|virbr|KUBE-"))
		return ROLE_CONTAINER_HOST;
	/* A router's forward chain tells its interfaces or networks apart. */
	if (has_line(listing, "^-A FORWARD -[iosd] .*-j [^L]|"
			      "hook forward.*\n(\t\t.*\n)*\t\t.*ifname ([^\"]|\"[^l]|\"l[^o])"))
		return ROLE_ROUTER;
	return has_line(listing, "masquerade|MASQUERADE|dnat (ip6? )?to|-j DNAT") ?
		       ROLE_CONTAINER_HOST :
		       ROLE_HOST;
}

void survey_firewall(struct survey *survey, char *listing, struct testbed *bed)
{
	struct reading reading = { bed };
	const char *outside, *inside;

	survey->has_family[0] = has_line(listing, "^table (inet|netdev|ip) |by iptables");
	survey->has_family[1] = has_line(listing, "^table (inet|netdev|ip6) |by ip6tables");
	/* The targets of DNAT come first, since other rules name them as destinations. */
	for (int pass = 0; pass < 2; pass++) {
		AUTO_FREE char *copy = strdup(listing);

		for (char *rest = copy, *line; (line = strsep(&rest, "\n"));) {
			struct aim aim;

			if (pass == (strstr(line, "dnat ") || strstr(line, "-j DNAT")))
				continue;
			aim = read_line(&reading, line);
			if (survey->n_aims < AIMS_MAX &&
			    (aim.packet.protocol || aim.packet.to.port ||
			     !IN6_IS_ADDR_UNSPECIFIED(&aim.packet.from.address) ||
			     !IN6_IS_ADDR_UNSPECIFIED(&aim.packet.to.address)))
				survey->aims[survey->n_aims++] = aim;
		}
	}
	survey->role = role_of(&reading, listing);
	outside = reading.masqueraded ?: most_used(&reading, "@(*wan*|*ext*|internet|ppp*)", "");
	outside = outside ?: most_used(&reading, "@(eth|en|wl)*", "") ?: "eth0";
	inside = most_used(&reading, "docker0", outside) ?: most_used(&reading, "!(lo)", outside);
	testbed_connect(bed, outside, inside ?: "inside0");
	if (survey->role != ROLE_HOST)
		testbed_forward();
	for (size_t i = 0; i < reading.n_targets; i++)
		testbed_listen(bed, reading.targets[i] ?: 1);
}
