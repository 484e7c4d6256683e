/* Block lists, alone and as the elements of a set. */
#include "compiler/base/literal.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

/* The elements of every set, as "FIRST-LAST" or one address, with a space before each. */
static const char *elements_of(const struct policy *policy)
{
	static struct text out;

	out.length = 0;
	text_add(&out, "");
	vec_for_each(set, &policy->sets) {
		vec_for_each(range, &set->elements) {
			const u128 ends[] = { range->lo, range->hi };

			for (int i = 0; i <= (range->lo != range->hi); i++) {
				text_add(&out, i ? "-" : " ");
				if (set->key_types[0] == TYPE_IPV6_ADDR)
					ipv6_print(&out, ends[i]);
				else
					ipv4_print(&out, ends[i]);
			}
		}
	}
	return out.at;
}

TEST(every_form_gives_its_addresses)
{
	static const char *const cases[][2] = {
		{ "1.2.3.4\n1.2.3.4 # again\n\n// more\n10.1.2.3/8;x\n10.0.0.9 - 11.0.0.1",
		  " 1.2.3.4 10.0.0.0-11.0.0.1" },
		{ "2001:DB8::/127\n1.2.3.0/255.255.255.0",
		  " 2001:db8::-2001:db8::1 1.2.3.0-1.2.3.255" },
		{ "; Spamhaus DROP\n1.2.0.0/16 ; SBL1\n", " 1.2.0.0-1.2.255.255" },
		{ "{\"cidr\":\"1.2.3.0/31\"}\n{\"type\":\"metadata\"}", " 1.2.3.0-1.2.3.1" },
		{ "Start\tEnd\tNetblock\tAttacks\n010.2.3.0\t010.2.3.255\t24\t7\ta, b\n",
		  " 10.2.3.0-10.2.3.255" },
		{ "a: b, #c-d:1.2.3.4-1.2.3.9\n9.9.9.9 x:010.0.0.1-010.0.0.2\nnet:2001:db8::-2001:db8::5",
		  " 1.2.3.4-1.2.3.9 10.0.0.1-10.0.0.2 2001:db8::-2001:db8::5" },
		{ "010.000.000.000 - 010.000.000.009 , 000 , a\n2.0.0.0 - 2.0.0.9 , 200 , allowed\n"
		  "011.000.000.000 , 011.000.000.009 , 100 , b",
		  " 10.0.0.0-10.0.0.9 11.0.0.0-11.0.0.9" },
		{ "\"seen\",\"dst_ip\"\n\"a, b\",\"1.2.3.4\"\n,\n,5.6.7.8", " 1.2.3.4 5.6.7.8" },
		{ "Our list\nid;Start IP;End IP\n;1.2.3.4;1.2.3.9\n;2.0.0.0;2.0.0.1",
		  " 1.2.3.4-1.2.3.9 2.0.0.0-2.0.0.1" },
		{ "dst_ip,srcIp\n1.1.1.1,2.2.2.2", " 2.2.2.2" },
		{ "network,netmask\n1.2.3.0,255.255.255.0\n2.0.0.0,31",
		  " 1.2.3.0-1.2.3.255 2.0.0.0-2.0.0.1" },
		{ "1.2.3.4\t7\n5.6.7.8\t6", " 1.2.3.4 5.6.7.8" },
		{ "me@host:~$ cat drop.txt\r\n001.2.3.4\r\n010.020.030.040\r\n",
		  " 1.2.3.4 10.20.30.40" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_STR(elements_of(&reading_accepted(cases[i][0])->policy), cases[i][1]);
}

TEST(what_is_broken_or_unclear_is_refused)
{
	static const char *const cases[][2] = {
		{ "1.2.3.999\n1.2.3.4", "f:1:1: error: expected an address" },
		{ "1.2.3.4\n  evil.example", "f:2:3: error: expected an address" },
		{ "1.2.3.4:80", "expected an address" },
		{ "010.1.1.1", "leading zero" },
		{ "ip,n\n1.1.1.010,3", "leading zero" },
		{ "1.2.3.4/33", "bad prefix length" },
		{ "1.2.3.4/", "follows the address" },
		{ "1.2.3.4/0.0.0.255", "bad prefix length" },
		{ "1.2.3.4/0.0.0.0", "bad prefix length" },
		{ "1.2.3.9-1.2.3.4", "backwards" },
		{ "1.2.3.4-::1", "mixes" },
		{ "0.0.0.0 ads.example", "f:1:9: error: 'ads.example' follows" },
		{ "1.2.3.4 5.6.7.8", "follows" },
		{ "1.2.3.4;5.6.7.8", "both hold addresses" },
		{ "1.2.3.4,x\n1.2.3.5,5.6.7.8", "a second address" },
		{ "ip,action\n1.2.3.4,Allow", "one verdict" },
		{ "\"@10.0.0.0/8\"\t\"192.0.2.0/24\"\t\"0 : 65535\"", "ClassBench" },
		{ "id,ip\n1,1.2.3.4\n2,", "f:3:3: error: expected an address in column 2" },
		{ "bad:2001:db8::-2001:db8::5", "label" },
		{ "; nothing today\n", "no addresses" },
		{ "{\"error\":\"rate limit\"}", "no address" },
		{ "{\"cidr\":\"1.2.3.0/24\"}\n{\"cidr\":\"1.",
		  "f:2:1: error: this line is not a JSON" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

TEST(a_list_that_was_cut_inside_an_entry_is_refused)
{
	static const char *const cases[][2] = {
		{ "192.0.2.0/24\n203.0.113.0/2", "f:2:1: error: '203.0.113.0/2' has host bits" },
		{ "203.0.113.0/2\n192.0.2.0/24\n", "f:1:1: error: '203.0.113.0/2' has host bits" },
		{ "203.0.113.7/0", "cut short" },
		{ "2001:db8::/32\n2001:db8:1::/4", "cut short" },
		{ "2001:db8::1/12", "cut short" },
		{ "{\"cidr\":\"203.0.113.0/2\"}", "cut short" },
		{ "id,net\n1,192.0.2.0/24\n2,203.0.113.0/2", "cut short" },
		{ "ip,mask\n192.0.2.0,24\n203.0.113.0,2", "cut short" },
		{ "ip,mask\n192.0.2.0,24\n203.0.113.0", "f:3:1: error: the file ends before" },
		{ "ip,mask\n192.0.2.0,24\n203.0.113.0,", "f:3:1: error: the file ends before" },
		{ "ip\tmask\n192.0.2.0\t24\n203.0.113.0\t", "f:3:1: error: the file ends before" },
		{ "ip,mask\n192.0.2.0,255.255.255.0\n203.0.113.0,255.25", "no prefix length" },
		{ "\"192.0.2.0/24\",\"a\"\n\"203.0.113.0", "f:2: error: a quoted cell" },
		{ "create s hash:net\nadd s 203.0.113.0/2", "cut short" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

TEST(what_may_have_been_cut_or_mistyped_gets_a_warning)
{
	static const char *const cases[][2] = {
		{ "192.0.2.0/24\n192.0.0.0/2", "may be cut short" },
		{ "1.0.0.0/8\n2.0.0.0/8\n3.0.0.0/8\n203.0.113.0", "may be cut short" },
		{ "192.0.2.7/24\n", "host bits" },
		{ "{\"ip\":\"192.0.2.0\",\"prefix\":null}", "no 'prefix', so it is one address" },
		{ "ip saddr 203.0.113.0/2 drop", "host bits" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_accepted(cases[i][0])->warnings.at, cases[i][1]);
	CHECK_STR(reading_accepted("224.0.0.0/3\n2000::/3\n1.2.3.4\n5.6.7.0/24")->warnings.at, "");
}

TEST(a_value_beside_the_address_gives_its_extent)
{
	static const char *const lists[] = {
		"{\"ip\":\"192.0.2.0\",\"prefix\":24}",
		"{\"prefixLength\":\"24\",\"ip\":\"192.0.2.0\",\"last_seen\":7}",
		"{\"ip\":\"192.0.2.0\",\"cidr\":\"/24\"}",
		"{\"prefix\":\"192.0.2.0\",\"len\":24.0}",
		"{\"network\":\"192.0.2.0\",\"netmask\":\"255.255.255.0\"}",
		"{\"ip\":\"192.0.2.0\",\"ip_end\":\"192.0.2.255\",\"mask\":null}",
		"{\"start\":\"192.0.2.0\",\"count\":256}",
		"address,length\n192.0.2.0,24",
		"Prefix Length;Network\n24;192.0.2.0",
		"mask\tip\n255.255.255.0\t192.0.2.0",
		"ip,length\n192.0.2.0,24.0",
		"# A list\n# ip,prefix\n#\n192.0.2.0,24",
		"ip,length\n-,(bits)\n192.0.2.0,24",
		"ip,wildcard\n192.0.2.0,0.0.0.255",
		"ip,end\n192.0.2.0,192.0.2.255",
		"start,end\n192.0.2.0,\n192.0.2.1,192.0.2.255",
		"ip,prefix\n192.0.2.0,n/a\n192.0.2.0,24",
		"start,size\n192.0.2.0,256",
		"ip,num_addresses\n192.0.2.0,100\n192.0.2.100,156",
		"network,length,mask\n192.0.2.0/24,24,255.255.255.0",
		"dst,dst_mask,src,src_mask\n10.0.0.0,8,192.0.2.0,24",
	};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		CHECK_STR(elements_of(&reading_accepted(lists[i])->policy),
			  " 192.0.2.0-192.0.2.255");
	CHECK_STR(elements_of(&reading_accepted("address,length\n2001:db8::,127")->policy),
		  " 2001:db8::-2001:db8::1");
}

TEST(a_number_that_is_no_extent_stays_a_remark)
{
	static const char *const lists[] = {
		"ip,count\n192.0.2.16,16\n192.0.2.16,57",
		"ip,packet length,subnet_id,end\n192.0.2.16,1500,7,1700000000",
		"Source,Destination,Length\n192.0.2.16,10.0.0.1,27",
		"{\"ip\":\"192.0.2.16\",\"prefix\":\"192.0.0.0/16\",\"score\":90}",
	};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++) {
		const struct reading *read = reading_accepted(lists[i]);

		CHECK_STR(elements_of(&read->policy), " 192.0.2.16");
		CHECK_STR(read->warnings.at, "");
	}
}

TEST(an_extent_that_is_broken_or_unclear_is_refused)
{
	static const char *const cases[][2] = {
		{ "ip,length\n192.0.2.0,1500", "'1500' under 'length' is no prefix length" },
		{ "ip,mask\n192.0.2.0,ffffff00", "no prefix length" },
		{ "{\"ip\":\"192.0.2.0\",\"mask\":[24]}", "no prefix length" },
		{ "{\"cidr\":\"192.0.2.0/24\",\"length\":25}", "disagrees" },
		{ "ip,length,mask\n192.0.2.0,24,255.255.0.0", "disagrees" },
		{ "ip,end_ip\n192.0.2.0,3221226239", "is no address" },
		{ "{\"ip\":\"192.0.2.0\",\"to\":\"192.0.2.9\"}", "name it 'end'" },
		{ "start,count\n255.255.255.0,257", "no count" },
		{ "ip,count\n192.0.2.0,256\n10.0.0.1,1", "f:2:1: error: 'count' may be the size" },
		{ "{\"ip\":\"192.0.2.0\",\"size\":24}", "'size' may be the size" },
		{ "{\"ip\":\"192.0.2.1\",\"action\":\"allow\"}", "one verdict" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

TEST(a_line_break_in_quotes_is_part_of_the_cell)
{
	static const char *const lists[] = {
		"ip,note\n1.2.3.4,\"see\n9.9.9.9,too\"\n5.6.7.8,x",
		"1.2.3.4,\"see \"\"this\"\"\r\n\r\n# and\r\n9.9.9.9\r\n\"\r\n5.6.7.8,x",
		"1.2.3.4;\"see\n9.9.9.9\n\"\n5.6.7.8;x",
		"note\tip\n\"a\n9.9.9.9\tb\"\t1.2.3.4\n\"\n\"\t5.6.7.8",
		"\"first\nseen\",ip\na,1.2.3.4\nb,5.6.7.8",
		"note,ip\n5\" disk,1.2.3.4\n3\" disk,5.6.7.8",
		"1.2.3.4 # a,\"b\n# c,\"d\n5.6.7.8 ; e\"",
	};

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		CHECK_STR(elements_of(&reading_accepted(lists[i])->policy), " 1.2.3.4 5.6.7.8");
	CHECK_CONTAINS(reading_refused("ip,note\n1.2.3.4,\"a\nb\"\nx,y"), "f:4:1: error");
	CHECK_CONTAINS(reading_refused("1.2.3.4,\"a\n5.6.7.8,b\n9.9.9.9,\"c\""),
		       "f:1: error: a quoted cell");
}

TEST(a_pasted_list_may_hold_pager_marks_and_end_in_a_prompt)
{
	const char *text = "1.2.3.4\n--More--(50%)\n--More-- 5.6.7.8\nroot@edge:~# \n\n";

	CHECK_STR(elements_of(&reading_accepted(text)->policy), " 1.2.3.4 5.6.7.8");
	CHECK_CONTAINS(reading_refused("1.2.3.4\nroot@edge:~#\n5.6.7.8"), "f:2:1: error");
}

TEST(a_title_that_may_be_an_entry_or_a_rule_is_refused_as_part_of_the_list)
{
	CHECK_CONTAINS(reading_refused("Our list\nhttps://example.org/a.txt\n1.2.0.0/16 ; a"),
		       "f:2:1: error: expected an address");
	CHECK_CONTAINS(reading_refused("Networks to drop\n1.2.0.0/16"), "put # before a title");
}

TEST(a_column_that_may_be_a_prefix_length_gets_a_warning)
{
	CHECK_CONTAINS(reading_accepted("1.2.3.0,24")->warnings.at,
		       "column 2 is taken for a remark");
	CHECK_CONTAINS(reading_accepted("1.2.3.4;32\n1.2.3.0;24")->warnings.at, "column 2");
	CHECK_CONTAINS(reading_accepted("ip,Maske\n1.2.3.0,24")->warnings.at, "'Maske' is taken");
	CHECK_CONTAINS(reading_accepted("{\"ip\":\"1.2.3.0\",\"n\":256}")->warnings.at,
		       "'n' is taken");
	CHECK_CONTAINS(
		reading_accepted("{\"ip\":\"1.2.3.0\",\"m\":\"255.255.255.0\"}")->warnings.at,
		"'m' is taken");
	CHECK_CONTAINS(reading_accepted("{\"ip\":\"1::\",\"until\":\"1::ff\"}")->warnings.at,
		       "'until' is taken");
	CHECK_EQ(reading_accepted("1.2.3.4,24")->warnings.length, 0);
}

TEST(rules_are_not_taken_for_a_list)
{
	static const char *const texts[] = {
		"ip saddr { 1.1.1.1, 2.2.2.2, 3.3.3.3 } drop",
		"ip\tprotocol\ttcp\taccept\nip\tsaddr\t1.2.3.4\tdrop",
		"ip saddr \\\n1.2.3.4 drop",
		"ip6 saddr 2001:db8::1-2001:db8::5",
		"define a = {\n1.2.3.4,\n}\nip saddr $a drop",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		CHECK_EQ(reading_accepted(texts[i])->policy.sets.count, 0);
}

TEST(each_family_has_a_rule_at_its_first_line)
{
	const char list[] = "# head\n::1\n1.2.3.4\n::2";
	const struct reading *read = reading_of_bytes(
		list, strlen(list), &(struct read_options){ .action = VERDICT_ACCEPT });

	CHECK_STR(read->bodies.at, "ip6 saddr @listed6 accept; ip saddr @listed4 accept");
	CHECK_EQ(read->policy.chains.at[0].rules.at[0].place.line, 2);
	CHECK_EQ(read->policy.chains.at[0].rules.at[1].place.line, 3);
}

TEST(a_random_list_holds_just_its_entries)
{
	for (int round = 0; round < 200; round++) {
		AUTO_TEXT struct text list = { 0 };
		const struct set *set;
		bool wanted[256] = { 0 }, got[256] = { 0 };

		for (size_t n = 1 + random_below(20); n--;) {
			unsigned int lo = random_below(256), hi = MIN(255, lo + n % 4 * 7);

			text_printf(&list, "%s9.9.9.%u-9.9.9.%u\n", n % 2 ? "x:" : "", lo, hi);
			memset(wanted + lo, true, hi - lo + 1);
		}
		set = reading_accepted(list.at)->policy.sets.at;
		vec_for_each(range, &set->elements) {
			CHECK(!memchr(got + (uint8_t)range->lo, true, 256 - (uint8_t)range->lo));
			memset(got + (uint8_t)range->lo, true, range->hi - range->lo + 1);
		}
		CHECK(!memcmp(got, wanted, sizeof(got)));
	}
}

static const struct reading *filled(const char *rules, const char *list)
{
	AUTO_FCLOSE FILE *file = tmpfile();
	char assignment[64];

	CHECK(file && fputs(list, file) >= 0 && !fflush(file));
	snprintf(assignment, sizeof(assignment), "bad=/proc/self/fd/%d", fileno(file));
	return reading_of_bytes(
		rules, strlen(rules),
		&(struct read_options){ .lists = (const char *[]){ assignment }, .n_lists = 1 });
}

TEST(a_list_fills_a_set_with_its_family)
{
	const struct reading *read = filled("set bad { type ipv4_addr; elements = { 9.9.9.9 } }",
					    "1.2.3.0/31\n::1\n1.2.3.1\n::2");

	CHECK_STR(elements_of(&read->policy), " 1.2.3.0-1.2.3.1 9.9.9.9");
	CHECK_CONTAINS(read->warnings.at, "took 2 of the entries, and left 2 of IPv6");
	CHECK_CONTAINS(read->printed.at, "flags interval");
}

TEST(a_set_that_cannot_be_filled_is_refused)
{
	static const char *const cases[][3] = {
		{ "set bads { type ipv4_addr; }", "1.2.3.4", "did you mean 'bads'" },
		{ "set bad { type inet_service; }", "1.2.3.4", "not a set of addresses" },
		{ "set bad { type ipv4_addr; size 1; }", "1.2.3.4\n1.2.3.5", "its size is 1" },
		{ "set bad { type ipv4_addr; flags dynamic; }", "1.2.3.0/24", "dynamic" },
		{ "set bad { type ipv4_addr; }", "", "no addresses" },
		{ "set bad { type ipv4_addr; }", "ip,seen\n", "a header and no addresses" },
		{ "set bad { type ipv4_addr; }", "<html>\n1.2.3.4", "HTML" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(filled(cases[i][0], cases[i][1])->diag.text, cases[i][2]);
}
