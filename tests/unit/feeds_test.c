/* The lists that providers publish, and --select and --skip-bad. The samples have the shapes of the
 * real files, with addresses for documentation. */
#include "compiler/base/literal.h"
#include "compiler/formats/blocklist/json_tree.h"
#include "compiler/model/origins.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

/* @select has its conditions between semicolons. */
static const struct reading *read_bytes(const char *bytes, size_t size, const char *select,
					uint32_t skip_bad)
{
	const char *conditions[4];
	struct read_options options = { .list = { conditions, .skip_bad = skip_bad } };
	char copy[128], *rest = copy;

	snprintf(copy, sizeof(copy), "%s", select);
	while (rest && *rest)
		conditions[options.list.n_select++] = strsep(&rest, ";");
	return reading_of_bytes(bytes, size, &options);
}

static const struct reading *read_text(const char *text, const char *select, uint32_t skip_bad)
{
	return read_bytes(text, strlen(text), select, skip_bad);
}

static void address_print(struct text *out, const struct set *set, u128 address)
{
	if (set->key_types[0] == TYPE_IPV6_ADDR)
		ipv6_print(out, address);
	else
		ipv4_print(out, address);
}

/* The entries as they were read, or the error. */
static const char *entries_of(const struct reading *reading, bool with_origins)
{
	static struct text out;
	struct range range;

	out.length = 0;
	text_add(&out, "");
	vec_for_each(set, &reading->policy.sets)
		for (struct origin_cursor each = { 0 };
		     origins_next(&set->origins, &each, &range, 1);) {
			const unsigned int width = set->key_types[0] == TYPE_IPV6_ADDR ? 128 : 32;
			const int length = range_prefix_length(range, width);

			text_add(&out, out.length ? " " : "");
			address_print(&out, set, range.lo);
			if (length < 0) {
				text_add(&out, "-");
				address_print(&out, set, range.hi);
			} else if (range.lo != range.hi) {
				text_printf(&out, "/%d", length);
			}
			if (with_origins)
				text_printf(&out, "@%u(%.*s)", each.place.line,
					    (int)each.remark.length, each.remark.at);
		}
	return reading->status ? reading->diag.text : out.at;
}

/* Samples of JSON have ' for ". */
static const char *quoted(const char *text)
{
	static char copy[1024];

	snprintf(copy, sizeof(copy), "%s", text);
	for (char *at = copy; (at = strchr(at, '\''));)
		*at = '"';
	return copy;
}

static const char aws[] =
	"{\n'syncToken': '1',\n'prefixes': [\n"
	"{'ip_prefix': '192.0.2.0/24', 'region': 'eu-west-1', 'service': 'AMAZON'},\n"
	"{'ip_prefix': '192.0.2.0/25', 'region': 'eu-west-1', 'service': 'S3'},\n"
	"{'ip_prefix': '198.51.100.0/24', 'region': 'us-east-1', 'service': 'S3'}],\n"
	"'ipv6_prefixes': [{'ipv6_prefix': '2001:db8::/32', 'region': 'eu-north-1', 'service': 'EC2'}]}";
static const char azure[] =
	"{'changeNumber':3,'cloud':'Public','values':["
	"{'name':'Storage','properties':{'region':'','systemService':'AzureStorage','addressPrefixes':['192.0.2.0/24','2001:db8::/48'],'networkFeatures':['API']}},"
	"{'name':'Sql.West','properties':{'addressPrefixes':['198.51.100.0/24'],'region':'west','networkFeatures':null}}]}";
static const char oracle[] =
	"{'last_updated_timestamp':'2024-01-01T00:00:00.1','regions':["
	"{'region':'a','cidrs':[{'cidr':'192.0.2.0/24','tags':['OCI']},{'cidr':'198.51.100.0/24','tags':['OSN','OBJECT_STORAGE']}]},"
	"{'region':'b','cidrs':[{'cidr':'203.0.113.0/24','tags':['OCI']}]}]}";
static const char github[] =
	"{'ssh_keys':['ssh-ed25519 AAAA/x'],'hooks':['192.0.2.0/24'],'actions':['198.51.100.0/24'],'domains':{'website':['*.example.com']}}";
static const char delegated[] = "# a banner\n2.3|arin|1|4|19700101|20240101|-0500\n"
				"arin|*|ipv4|*|2|summary\narin|US|asn|64496|1|20010101|assigned|a\n"
				"arin|US|ipv4|192.0.2.0|384|20010101|allocated|a\n"
				"arin||ipv4|203.0.113.0|256||reserved|\n"
				"arin|CA|ipv6|2001:db8::|32|20010101|allocated|b\n";
static const char routeros[] =
	"# by RouterOS 7.1\n:log info 'loading'\n/ip firewall address-list\nremove [find list=bad]\n"
	"add address=192.0.2.0/24 comment='a \\'b\\' c' li\\\n    st=bad\n"
	"add address=192.0.2.9 disabled=yes list=bad\n"
	":do { add address=198.51.100.1-198.51.100.5 list=worse timeout=1d } on-error={}\n"
	"/ipv6/firewall/address-list/add list=bad address=2001:db8::/32\n";
static const char tor[] = "@type tordnsel 1.0\nDownloaded 2024-03-12 15:02:00\nExitNode AB\n"
			  "Published 2024-03-11 13:07:19\nLastStatus 2024-03-12 08:00:00\n"
			  "ExitAddress 192.0.2.1 2024-03-12\nExitAddress 192.0.2.7 2024-03-13\n";
static const char db_ip[] = "192.0.2.0,192.0.2.255,NA,US,Georgia,Atlanta,33.7,-84.3\n"
			    "198.51.100.3,198.51.100.9,AF,NA,Khomas,Windhoek,-22.5,17.0\n";

TEST(each_provider_gives_its_entries)
{
	static const char *const cases[][3] = {
		{ aws, "", "192.0.2.0/24 192.0.2.0/25 198.51.100.0/24 2001:db8::/32" },
		{ aws, "service=s3", "192.0.2.0/25 198.51.100.0/24" },
		{ aws, "service=S3;region=eu-*", "192.0.2.0/25" },
		{ aws, "service=EC2;Service=AMAZON", "192.0.2.0/24 2001:db8::/32" },
		{ aws, "service!=S3,AMAZON", "2001:db8::/32" },
		{ azure, "", "192.0.2.0/24 198.51.100.0/24 2001:db8::/48" },
		{ azure, "service=AzureStorage", "192.0.2.0/24 2001:db8::/48" },
		{ azure, "region=west;name=sql.*", "198.51.100.0/24" },
		{ oracle, "region=a;service=OCI", "192.0.2.0/24" },
		{ oracle, "tags=OBJECT_STORAGE", "198.51.100.0/24" },
		{ github, "", "192.0.2.0/24 198.51.100.0/24" },
		{ github, "service=actions", "198.51.100.0/24" },
		{ "{'prefixes':[{'ipv4Prefix':'192.0.2.0/24','scope':'a'},{'ipv6Prefix':'2001:db8::/32','scope':'b'}]}",
		  "region=b", "2001:db8::/32" },
		{ "{'result':{'ipv4_cidrs':['192.0.2.0\\/24'],'etag':'3a'},'success':true,'errors':[]}",
		  "", "192.0.2.0/24" },
		{ "{'version':'1.2.3.4','data':{'resources':{'asn':['64496'],'ipv4':['192.0.2.0-192.0.2.9']}}}",
		  "", "192.0.2.0-192.0.2.9" },
		{ "{'items':[{'network':'192.0.2.0','mask_len':24,'cidr':'192.0.2.0/24','mask':'255.255.255.0','product':['a','b']}]}",
		  "service=b", "192.0.2.0/24" },
		{ "[{'ipv4_addr_in':'192.0.2.1','ipv6_addr_in':'2001:db8::1','ipv4_gateway':'10.0.0.1'}]",
		  "", "192.0.2.1 2001:db8::1" },
		{ "[{'endAddress':'192.0.2.9','startAddress':'192.0.2.1'}]", "",
		  "192.0.2.1-192.0.2.9" },
		{ "[{'gre':'198.51.100.1','range':'192.0.2.0/24'}]", "", "192.0.2.0/24" },
		{ "[{'dst_ip':'192.0.2.9','src_ip':'192.0.2.1'}]", "", "192.0.2.1" },
		{ "{'ip':'192.0.2.1','asn':{'route':'192.0.0.0/16'}}", "", "192.0.2.1" },
		{ "{'192.0.2.0/24':{'geo':{'country':'NL'}},'198.51.100.0/24':{'geo':{'country':'BE'}}}",
		  "country=be", "198.51.100.0/24" },
		{ "[['192.0.2.0/24','a'],['198.51.100.1','b']]", "", "192.0.2.0/24 198.51.100.1" },
		{ "{'ip':'192.0.2.1','action':'allow'}\n{'ip':'192.0.2.2','action':'deny'}\n",
		  "action=deny", "192.0.2.2" },
		{ "$ curl x\n[\n '192.0.2.1'\n]\n['192.0.2.2']\n192.0.2.3\n", "",
		  "192.0.2.1 192.0.2.2 192.0.2.3" },
		{ delegated, "", "192.0.2.0-192.0.3.127 203.0.113.0/24 2001:db8::/32" },
		{ delegated, "country=Canada", "2001:db8::/32" },
		{ delegated, "status=reserved", "203.0.113.0/24" },
		{ routeros, "", "192.0.2.0/24 198.51.100.1-198.51.100.5 2001:db8::/32" },
		{ routeros, "list=bad", "192.0.2.0/24 2001:db8::/32" },
		{ "add list=a address=192.0.2.1\n", "", "192.0.2.1" },
		{ tor, "", "192.0.2.1 192.0.2.7" },
		{ db_ip, "country=NA", "198.51.100.3-198.51.100.9" },
		{ db_ip, "continent=NA;region=Georgia;city=Atlanta", "192.0.2.0/24" },
		{ "192.0.2.0,192.0.2.255,China\r198.51.100.0,198.51.100.7,'Korea, Republic of'",
		  "country=KR", "198.51.100.0/29" },
		{ "192.0.2.0,192.0.2.255,CN\n198.51.100.0,198.51.100.7,KR\n",
		  "country=Korea, Republic of", "198.51.100.0/29" },
		{ "'192.0.2.0','192.0.2.255','3221225984','3221226239','NL','Netherlands'\n",
		  "country=NL", "192.0.2.0/24" },
		{ "192.0.2.0,192.0.2.255,1,A\n203.100.113.100,203.100.113.200,174,B\n", "asn=AS174",
		  "203.100.113.100-203.100.113.200" },
		{ "192.0.2.0\t192.0.2.255\t64496\tNL\tA\n", "country=NL;asn=64496",
		  "192.0.2.0/24" },
		{ "'0','16777215','-','-'\n'3221225984','3221226239','NL','Netherlands'\n",
		  "country=NL", "192.0.2.0/24" },
		{ "'281473902969344','281473902969599','NL','Netherlands'\n"
		  "'42540766411282592856903984951653826560','42540766411282592856903984951653826563','NL','Netherlands'\n",
		  "", "192.0.2.0/24 2001:db8::/126" },
		{ "start_ip,end_ip,country,country_name\n192.0.2.1,192.0.2.2,NL,x\n192.0.2.3,192.0.2.3,BE,y\n",
		  "country=BE", "192.0.2.3" },
		{ "192.0.2.0/24,NL,NL-UT,Zeist,\n2001:db8::/32,US,US-CA,,\n", "region=US-CA",
		  "2001:db8::/32" },
		{ "Countries,,\n192.0.2.0,192.0.2.255,NL\n", "country=NL", "192.0.2.0/24" },
		{ "3221225984.0,3221226239.0,NL\n", "", "192.0.2.0/24" },
		{ "192.0.2.0/24 ; SBL1\n198.51.100.0/24 ; XBL2\n", "remark=SBL*", "192.0.2.0/24" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_STR(entries_of(read_text(quoted(cases[i][0]), cases[i][1], 0), false),
			  cases[i][2]);
}

TEST(each_entry_keeps_its_line_and_remark)
{
	static const char *const cases[][3] = {
		{ aws, "region=us-*", "198.51.100.0/24@6(region=us-east-1, service=S3)" },
		{ github, "group=hooks", "192.0.2.0/24@1(group=hooks)" },
		{ tor, "seen=*13", "192.0.2.7@7(node=AB, seen=2024-03-13)" },
		{ routeros, "list=bad",
		  "192.0.2.0/24@5(a \\\"b\\\" c, list=bad) 2001:db8::/32@9(list=bad)" },
		{ "\n192.0.2.1 ; SBL1\n192.0.2.2\nsome one:192.0.2.4-192.0.2.5\n", "",
		  "192.0.2.1@2(SBL1) 192.0.2.2@3() 192.0.2.4/31@4(some one)" },
		{ "ip,why\n192.0.2.1,'a\nb'\n192.0.2.2,c\n", "",
		  "192.0.2.1@2(why=a\nb) 192.0.2.2@4(why=c)" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_STR(entries_of(read_text(quoted(cases[i][0]), cases[i][1], 0), true),
			  cases[i][2]);
}

TEST(what_is_broken_or_selects_nothing_is_refused)
{
	static const char *const cases[][3] = {
		{ aws, "country=NL", "they have 'syncToken', 'group', 'region', 'service'" },
		{ aws, "country!=NL", "do not have" },
		{ aws, "service=S4", "'AMAZON', 'S3'," },
		{ aws, "service=EC2;region=us-east-1", "leaves no entry" },
		{ aws, "service", "takes KEY=VALUE" },
		{ aws, "service=S3,", "takes KEY=VALUE" },
		{ aws, "other:service=S3", "names a set that no list fills" },
		{ db_ip, "country=Georgia", "no entry has the country 'Georgia'" },
		{ "{'regions':['a','b'],'x':[{'cidr':'192.0.2.0/24','region':'a'}]}", "region=b",
		  "no entry has" },
		{ "{'prefixes':[]}", "", "no addresses" },
		{ "{\n'a':['192.0.2.0/24',\n 'nonsense']}", "",
		  "f:3:2: error: expected an address" },
		{ "{'a':['192.0.2.300/24']}", "", "expected an address" },
		{ "[{'p':'nonsense'},{'p':'192.0.2.0/24'}]", "",
		  "f:1:7: error: expected an address" },
		{ "[['192.0.2.0','192.0.2.255']]", "", "a second address" },
		{ "{'ip':'192.0.2.1','ip':'192.0.2.2'}", "", "twice" },
		{ "{\n'a':['192.0.2.0/24',\n", "", "f:3:1: error: this JSON cannot be read" },
		{ "['192.0.2.1'] x", "", "expected a value" },
		{ "[{'add':{'rule':{'expr':['192.0.2.1']}}}]", "", "nftables rules" },
		{ "arin|US|ipv4|192.0.2.0|25", "", "not a whole record" },
		{ "arin|US|ipv4|255.255.255.0|257|2001|allocated", "", "no count" },
		{ "arin|US|ipv6|2001:db8::|129|2001|allocated", "", "no prefix length" },
		{ "ExitNode A\nExitAddress 192.0.2.1", "", "cut short" },
		{ "/ip firewall address-list\nadd address=a.example list=a\n", "", "f:2:1: error" },
		{ "/ip firewall address-list\nadd address=192.0.2.1\n", "", "f:2:1: error" },
		{ "add list=a address=192.0.2.1; add list=a address=192.0.2.2\n", "",
		  "f:1:1: error" },
		{ "/ip firewall address-list\nadd address=192.0.2.1 list=a\n/ip firewall filter\n",
		  "", "MikroTik" },
		{ "192.0.2.0,192.0.2.255,NL\n198.51.100.0,198.51.100.2", "", "f:2:1: error" },
		{ "192.0.2.1,198.51.100.2,NL\n192.0.2.9,198.51.100.2,NL\n", "",
		  "both hold addresses" },
		{ "192.0.2.0,255.255.255.255,a\n", "", "both hold addresses" },
		{ "network,geoname_id,registered_country_geoname_id\n192.0.2.0/24,1,1\n",
		  "country=NL", "the file of locations" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(read_text(quoted(cases[i][0]), cases[i][1], 0)->diag.text,
			       cases[i][2]);
}

TEST(what_may_not_be_meant_gets_a_warning)
{
	static const char *const cases[][3] = {
		{ aws, "service=S3,S4", "no entry has the service 'S4'" },
		{ routeros, "", "'bad' and 'worse' are read as one" },
		{ "{'deny':['192.0.2.0/24'],'allow':['192.0.2.1']}", "", "share one verdict" },
		{ "2|arin|1|2|1|2|0\narin|US|ipv4|192.0.2.0|256|1|allocated\n", "",
		  "announces 2 records and has 1" },
		{ "ip saddr 192.0.2.1 drop", "country=NL", "apply only to lists" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(read_text(quoted(cases[i][0]), cases[i][1], 0)->warnings.at ?: "",
			       cases[i][2]);
}

TEST(two_bad_lines_need_a_skip_bad_of_two)
{
	static const char *const cases[] = {
		"192.0.2.999\n192.0.2.0/24\nnonsense\n",
		"ip,length\n192.0.2.999,24\n192.0.2.0,24\n192.0.2.0,33\n",
		"ip,why\n192.0.2.0/24,a\n198.51.100.1,'open\nb,c\n",
		"{'cidr':'198.51\n{'cidr':'192.0.2.0/24'}\n{'error':1}\n",
		"{'a':[\n'x',\n'192.0.2.0/24',\n'203.0.113.0/2']}",
		"arin|US|ipv4|x|1|1|a\narin|US|ipv4|192.0.2.0|256|1|a\narin|US|ip",
		"192.0.2.0,192.0.2.255,NL\n192.0.3.9,192.0.3.1,NL\n192.0.4.0\n",
		"/ip firewall address-list\nadd address=x \\\n list=a\nadd address=192.0.2.0/24 list=a\nadd x\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct reading *reading = read_text(quoted(cases[i]), "", 2);

		CHECK_STR(entries_of(reading, false), "192.0.2.0/24");
		CHECK_CONTAINS(reading->warnings.at ?: "", ": warning: skipped: ");
		CHECK_CONTAINS(read_text(quoted(cases[i]), "", 1)->diag.text, "than the 1 that");
	}
}

TEST(skip_bad_never_lets_a_cut_document_or_a_list_of_bad_lines_go)
{
	CHECK_CONTAINS(read_text(quoted("{'a':[\n'192.0.2.1',\n'192.0.2.2',\n"), "", 9)->diag.text,
		       "the file ends inside it");
	CHECK_CONTAINS(read_text("192.0.2.999\n", "", 9)->diag.text, "no addresses");
}

TEST(json_nests_up_to_its_limit)
{
	for (int depth = JSON_DEPTH_MAX; depth <= JSON_DEPTH_MAX + 1; depth++) {
		AUTO_TEXT struct text text = { 0 };

		for (int i = 0; i <= 2 * depth; i++)
			text_add(&text, i < depth ? "[" : i > depth ? "]" : "\"192.0.2.1\"");
		CHECK_CONTAINS(entries_of(read_text(text.at, "", 0), false),
			       depth == JSON_DEPTH_MAX ? "192.0.2.1" : "the limit of 64");
	}
}

/* MaxMind's own writer, MaxMind::DB::Writer, made these two files. */
TEST(an_mmdb_file_gives_each_network_once)
{
	static const char *const cases[][3] = {
		{ "both", "", "192.0.2.0/25 198.51.100.0/24 203.0.113.7 2001:db8::/126" },
		{ "both", "country=NL", "192.0.2.0/25 2001:db8::/126" },
		{ "both", "registered_country=Belgium", "203.0.113.7 2001:db8::/126" },
		{ "both", "region=UT", "192.0.2.0/25" },
		{ "both", "asn=AS64496;is_anycast=true", "198.51.100.0/24" },
		{ "ipv4", "country!=BE", "192.0.2.0/25 203.0.113.7" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_SOURCE struct source file = { 0 };
		struct diag diag = { 0 };
		char path[64];

		snprintf(path, sizeof(path), "tests/fuzz/feeds_seeds/%s.mmdb", cases[i][0]);
		CHECK_EQ(source_load(&file, path, &diag), 0);
		CHECK_STR(entries_of(read_bytes(file.bytes, file.size, cases[i][1], 0), false),
			  cases[i][2]);
		/* The second node becomes its own left half. */
		memcpy(file.bytes + (strcmp(cases[i][0], "ipv4") ? 7 : 6), "\0\0\1", 3);
		CHECK_CONTAINS(read_bytes(file.bytes, file.size, "", 0)->diag.text, "has a loop");
	}
}
