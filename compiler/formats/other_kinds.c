#include "compiler/formats/other_kinds.h"

#include <regex.h>

#include "compiler/base/word.h"

enum {
	LINES_SEARCHED = 200,
	LINE_BYTES_SEARCHED = 400,
};

#define UNPACK "unpack it first; only gzip is undone"
#define CAPTURE "give the rules first: xdpcls test RULES CAPTURE"
#define REWRITE "write its rules in nftables syntax, as xdpcls-rules(5) shows"
#define SAVE_IPTABLES "give the output of iptables-save or ip6tables-save"
#define SAVE_EITHER "give the output of 'nft list ruleset' or of iptables-save"
#define RUN_SCRIPT "run it in a scratch namespace (unshare -n), and from there " SAVE_EITHER
#define FETCH_RAW "if it was downloaded, check the address and fetch the raw file"

#define MAGIC(offset, bytes) offset, bytes, sizeof(bytes) - 1

static const struct {
	size_t offset;
	const char *magic;
	size_t length;
	const char *kind, *cure;
} binaries[] = {
	{ MAGIC(0, "\xd4\xc3\xb2\xa1"), "a packet capture", CAPTURE },
	{ MAGIC(0, "\xa1\xb2\xc3\xd4"), "a packet capture", CAPTURE },
	{ MAGIC(0, "\x4d\x3c\xb2\xa1"), "a packet capture", CAPTURE },
	{ MAGIC(0, "\xa1\xb2\x3c\x4d"), "a packet capture", CAPTURE },
	{ MAGIC(8, "\x4d\x3c\x2b\x1a"), "a packet capture", CAPTURE },
	{ MAGIC(8, "\x1a\x2b\x3c\x4d"), "a packet capture", CAPTURE },
	{ MAGIC(0, "PK\x03\x04"), "a zip archive or an office document",
	  "unpack it, or save it as text or CSV" },
	{ MAGIC(0, "\xd0\xcf\x11\xe0"), "an office document", "save it as text or CSV" },
	{ MAGIC(0, "%PDF-"), "a PDF document", "save the rules as plain text" },
	{ MAGIC(0, "{\\rtf"), "an RTF document", "save it as plain text" },
	{ MAGIC(0, "\3757zXZ"), "an xz file", UNPACK },
	{ MAGIC(4, "1AY&SY"), "a bzip2 file", UNPACK },
	{ MAGIC(0, "\x28\xb5\x2f\xfd"), "a zstd file", UNPACK },
	{ MAGIC(0, "7z\xbc\xaf"), "a 7-Zip archive", UNPACK },
	{ MAGIC(257, "ustar\0"), "a tar archive", UNPACK },
	{ MAGIC(257, "ustar  \0"), "a tar archive", UNPACK },
	{ MAGIC(0, "\177ELF"), "a program or an object file",
	  "give rules as text, or an image from 'xdpcls compile'" },
};

int other_kinds_refuse_binary(const struct source *source, struct diag *diag)
{
	for (size_t i = 0; i < ARRAY_SIZE(binaries); i++)
		if (source->size >= binaries[i].offset + binaries[i].length &&
		    !memcmp(source->bytes + binaries[i].offset, binaries[i].magic,
			    binaries[i].length))
			return diag_fail_at(diag, ((struct place){ source->name, 1 }),
					    "this is %s, not a rule file" HELP "%s",
					    binaries[i].kind, binaries[i].cure);
	return 0;
}

#define S "[ \t]+"
#define END "([ \t]|$)"
#define HEADING "\"?[a-zA-Z_][-a-zA-Z0-9_ ]*\"?"
#define ADDRESS_HEADING \
	"\"?([a-zA-Z]+[_ ])?([iI][pP](v[46])?|[aA]ddr(ess)?|cidr|CIDR|[nN]etwork|[pP]refix)(_[a-z]+| ?[aA]ddress)?\"?"

/* Each pattern matches a line without its indentation, and matches no valid rule. The first kind
 * that matches a line of the file is reported. */
static const struct text_kind {
	const char *pattern, *kind, *cure;
	enum {
		ANY_LINE,
		FIRST_LINE,
		ONLY_LINE
	} where; /* among those that are no comments */
} texts[] = {
	{ "^<(zone|service|policy|direct)[ >]", "firewalld's configuration",
	  "give the output of 'nft list ruleset' while firewalld runs, with --prefilter" },
	{ "^(HTTP/[0-9.]+ [0-9]{3}|[45][0-9][0-9]:? [A-Z][a-z]+( [A-Za-z]+)*$)",
	  "a web server's answer", FETCH_RAW },
	{ "^version https://git-lfs", "a Git LFS pointer", "fetch the file with 'git lfs pull'" },
	{ "^#! ?/[a-z/]*(env )?(ba|da|a|k|z)?sh" END, "a shell script", RUN_SCRIPT },
	{ "^Chain [^ ]+ \\((policy [A-Z]+|[0-9]+ references)",
	  "the output of 'iptables -L', which leaves out parts of rules", SAVE_IPTABLES },
	{ "^(sudo" S
	  ")?((/[a-z/]*)?(ip6?tables(-legacy|-nft)?|ipset|firewall-cmd)|\"?\\$\\{?[A-Za-z_0-9]+\\}?\"?)" S
	  "(-[a-zA-Z]|--[a-z-]+)([ \t=]|$)|^(sudo" S ")?(/[a-z/]*)?(nft" S
	  "['\"]?(add|insert|flush|create|delete|-f)|ufw" S
	  "(allow|deny|default|limit|enable)|ipset" S "(create|add))" END,
	  "a shell script", RUN_SCRIPT },
	{ "^(Status: (in)?active$|To +Action +From$)", "the output of 'ufw status'",
	  SAVE_IPTABLES ", with --prefilter" },
	{ "^(target: (default|DROP|ACCEPT|%%REJECT%%)|icmp-block-inversion: |rich rules:|rule family=)",
	  "the output of firewall-cmd", "give the output of 'nft list ruleset', with --prefilter" },
	{ "^(Type: (hash|bitmap|list):[a-z]|Size in memory: )", "the output of 'ipset list'",
	  "give the output of 'ipset save'" },
	{ "^(set" S "firewall" S "(name|ipv6-name|ipv[46]|group)" S "|default-action" S "['a-z])",
	  "a VyOS or EdgeOS configuration", SAVE_EITHER " on the router" },
	{ "^(set" S "(firewall" S "(family|filter)|security" S "policies)" S
	  "|firewall *\\{|family" S "inet6?" S "\\{|term" S "[^ ]+" S "\\{)",
	  "a Junos configuration", REWRITE },
	{ "^((pass|block|match)" S "(in|out|all|quick|log|drop|return|on|from|proto|inet6?)" END
	  "|pass$|block$|antispoof" S "|scrub" S "(in|on|all)|set" S "(skip" S
	  "on|block-policy)|table" S "<)",
	  "a ruleset of pf or IPFilter", REWRITE },
	{ "^(/(ip|ipv6)[ /]firewall[ /](filter|raw|nat|mangle)|/interface |add" S ".*chain=)",
	  "a MikroTik RouterOS configuration",
	  REWRITE
	  "; for its address lists, give the output of '/ip firewall address-list export'" },
	{ "^((ipfw" S "(-q" S ")?)?add" S "([0-9]+" S ")?|[0-9]{5}" S
	  ")(allow|deny|pass|check-state)" S ".*from" S,
	  "a ruleset of ipfw", REWRITE },
	{ "^config" S "(defaults|zone|rule|forwarding|redirect)" END,
	  "OpenWrt's firewall configuration", SAVE_EITHER " on the router, with --prefilter" },
	{ "^config" S "firewall" S, "a FortiGate configuration", REWRITE },
	{ "^(domain" S "[(i].*\\{|@def" S "|(proto|mod|interface)" S ".*(ACCEPT|DROP);)",
	  "a ferm configuration", SAVE_IPTABLES },
	{ "^(netsh" S "advfirewall|New-NetFirewallRule" S "|Rule Name:)", "Windows firewall rules",
	  REWRITE },
	{ "^(alert|drop|reject|pass)" S "[a-z]+" S "[^ ]+" S "[^ ]+" S "(->|<>)" S,
	  "Snort or Suricata rules", REWRITE },
	{ "^(deny|allow) [0-9a-f.:/]+;$", "an access list of nginx",
	  "make a list of it: tr -d ';' | awk '$1 == \"deny\" && $2 != \"all\" { print $2 }'" },
	{ "^(\\|\\|)?([-a-z0-9_]+\\.)+[a-z]{2,}\\^?$", "a list of host names",
	  "give addresses: packets carry no names, and none are looked up", FIRST_LINE },
	{ "^(---$|apiVersion: )", "YAML", REWRITE, FIRST_LINE },
	{ "^(\"?[a-zA-Z_][-a-zA-Z0-9_]*\"?(, ?\"?[a-zA-Z_][-a-zA-Z0-9_]*\"?)+|(" HEADING
	  "[,;|\t] ?)*" ADDRESS_HEADING "([,;|\t] ?" HEADING ")*)$",
	  "a CSV list with a header and no addresses",
	  "if it was downloaded, fetch it again; to let everything pass, write 'policy accept'",
	  ONLY_LINE },
};

/* Copies the start of the line at *@at, and advances to the next line. */
static bool line_take(const char **at, char line[static LINE_BYTES_SEARCHED])
{
	const char *start = *at + strspn(*at, " \t"), *end = strchrnul(start, '\n');
	size_t length = MIN((size_t)(end - start), LINE_BYTES_SEARCHED - 1);

	if (!**at)
		return false;
	while (length && strchr(" \t", start[length - 1]))
		length--;
	memcpy(line, start, length);
	line[length] = '\0';
	*at = end + (*end == '\n');
	return true;
}

struct outline {
	uint32_t first_content, n_content; /* lines that are neither empty nor comments */
};

static struct outline outline_of(const char *at)
{
	struct outline outline = { 0 };
	char line[LINE_BYTES_SEARCHED];

	for (uint32_t number = 1; outline.n_content < 2 && line_take(&at, line); number++)
		if (*line && *line != '#' && !outline.n_content++)
			outline.first_content = number;
	return outline;
}

/* The first of the lines from @first to @last that is of this kind, or 0. */
static uint32_t line_find(const struct text_kind *kind, const char *at, uint32_t first,
			  uint32_t last)
{
	char line[LINE_BYTES_SEARCHED];
	uint32_t found = 0;
	regex_t regex;

	if (regcomp(&regex, kind->pattern, REG_EXTENDED | REG_NOSUB))
		return 0;
	for (uint32_t number = first; !found && number <= last && line_take(&at, line); number++)
		if (!regexec(&regex, line, 0, NULL, 0))
			found = number;
	regfree(&regex);
	return found;
}

/* The line of @name that the diagnostic blames, or 0. */
static uint32_t line_blamed(const struct diag *diag, const char *name)
{
	const size_t length = strlen(name);

	if (!diag->placed || strncmp(diag->text, name, length) != 0 || diag->text[length] != ':')
		return 0;
	return strtoul(diag->text + length + 1, NULL, 10);
}

int other_kinds_explain(const struct source *text, int status, struct diag *diag)
{
	const uint32_t blamed = status == -EINVAL ? line_blamed(diag, text->name) : 0;
	const char *start = text->bytes;
	uint32_t first = 1, last;
	struct outline outline;

	if (!blamed)
		return status;
	outline = outline_of(start);
	last = outline.first_content + LINES_SEARCHED;
	/* If the file's first lines parsed, it is in the reader's format, so only the failing line
	 * is tested. */
	if (blamed > outline.first_content)
		for (last = blamed; first < blamed && strchr(start, '\n'); first++)
			start = strchr(start, '\n') + 1;
	for (const struct text_kind *kind = texts; kind < texts + ARRAY_SIZE(texts); kind++) {
		const uint32_t line = line_find(
			kind, start, first, kind->where == ANY_LINE ? last : outline.first_content);

		if (kind->where == ONLY_LINE && outline.n_content > 1)
			continue;
		if (line)
			return diag_fail_at(diag, ((struct place){ text->name, line }),
					    "this looks like %s" HELP "%s", kind->kind, kind->cure);
	}
	return status;
}
