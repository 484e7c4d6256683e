/* Reads firewalls that the real tools made, each in a new network namespace, and follows changes to
 * them. After each change, the follower must hold just what a new reader finds. */
#include <poll.h>
#include <sys/mount.h>

#include <linux/rtnetlink.h>

#include "compiler/formats/print/print.h"
#include "loader/firewall/firewall.h"
#include "tests/support/harness/harness.h"
#include "tests/support/netns/iptables_rig.h"
#include "tests/support/netns/wire.h"

#define TICKS_TO_NOTICE 200 /* of 50 ms; only a failure waits that long */
#define TICKS_OF_QUIET 3

#define RUN(...) (shell_run(__VA_ARGS__) ? (void)0 : FAIL("failed: " __VA_ARGS__))
#define CHECK_LACKS(text, part) (strstr(text, part) ? FAIL("'%s' is in:\n%s", part, text) : (void)0)

#define INPUT_CHAIN "chain input { type filter hook input priority 0; }"

static const struct firewall_options on_wan = { (const char *[]){ "wan" }, 1 };
static struct firewall *follower;
static struct firewall_snapshot now;
static struct text shown; /* what describe() says of it */
static struct diag diag;

/* Each rule and element, with the command and the line that a user is sent to. */
static void describe(const struct firewall_snapshot *snapshot, struct text *out)
{
	const struct policy *policy = &snapshot->policy;

	text_free(out);
	text_add(out, "");
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules) {
			text_printf(out, "%s:%u ", rule->place.file, rule->place.line);
			rule_body_print(out, policy, rule);
			text_add(out, "\n");
		}
	vec_for_each(set, &policy->sets)
		vec_for_each(element, &set->elements)
			if (set->name)
				text_printf(out, "@%s %x\n", set->name, (uint32_t)element->lo);
	CHECK(!out->failed);
}

static void read_again(void)
{
	if (firewall_read(follower, &now, &diag))
		FAIL("%s", diag.text);
	describe(&now, &shown);
}

static void begin(void)
{
	wire_prepare();
	firewall_close(&follower);
	RUN("ip link add wan type veth peer name peer");
	CHECK_EQ(firewall_open(&follower, &on_wan, &diag), 0);
	read_again();
}

static bool changes_within(int ticks)
{
	while (!firewall_changed(follower)) {
		if (!ticks--)
			return false;
		CHECK(poll(&(struct pollfd){ firewall_fd(follower), POLLIN }, 1, -1) == 1);
	}
	return true;
}

static void settle(void)
{
	for (int reads = 0; changes_within(TICKS_OF_QUIET); reads++) {
		CHECK(reads < 4);
		read_again();
	}
}

static void expect_as_new_reader(const char *after)
{
	AUTO_FIREWALL struct firewall *reader = NULL;
	AUTO_SNAPSHOT struct firewall_snapshot fresh = { 0 };
	AUTO_TEXT struct text text = { 0 };

	CHECK_EQ(firewall_open(&reader, &on_wan, &diag), 0);
	CHECK_EQ(firewall_read(reader, &fresh, &diag), 0);
	describe(&fresh, &text);
	while (now.digest != fresh.digest) {
		if (!changes_within(TICKS_TO_NOTICE))
			FAIL("the follower missed: %s", after);
		read_again();
	}
	CHECK_STR(shown.at, text.at);
}

/* Runs a command that must change the digest. */
static void change(const char *command)
{
	const u128 before = now.digest;

	RUN("%s", command);
	expect_as_new_reader(command);
	if (now.digest == before)
		FAIL("the digest is the same after: %s", command);
}

static void expect_failure(const char *cause)
{
	CHECK(changes_within(TICKS_TO_NOTICE));
	CHECK(firewall_read(follower, &now, &diag) < 0);
	CHECK_CONTAINS(diag.text, cause);
	CHECK_CONTAINS(diag.text, "help: ");
	CHECK_EQ(now.policy.chains.count, 0);
}

static const struct set *set_called(const char *name)
{
	vec_for_each(set, &now.policy.sets)
		if (set->name && !strcmp(set->name, name))
			return set;
	FAIL("no set %s in:\n%s", name, shown.at);
}

static void begin_with_iptables(void)
{
	iptables_prepare();
	begin();
}

static void need_legacy(void)
{
	if (!iptables_has_legacy())
		SKIP("this kernel has no iptables-legacy");
}

TEST(reading_makes_no_table)
{
	begin();
	CHECK_EQ(now.policy.chains.count, 0);
	CHECK_EQ(now.sources, 0);
	CHECK(!changes_within(TICKS_OF_QUIET));
	RUN("test -z \"$(nft list tables; cat /proc/net/ip*_tables_names 2>/dev/null)\"");
}

TEST(the_kernels_nftables_is_followed)
{
	begin();
	change("nft 'table inet t { set s { type ipv4_addr; elements = { 0.0.0.1 }; };"
	       " map m { type inet_service : verdict; }; chain a { drop; };" INPUT_CHAIN "; };"
	       " add rule inet t input ip saddr @s drop'");
	CHECK_EQ(now.sources, SOURCE_NFTABLES);
	CHECK_CONTAINS(shown.at, "@s 1\n");
	RUN("nft -t list table inet t | sed -n 16p | grep -q 'ip saddr @s drop'");
	CHECK_CONTAINS(shown.at, "nft -t list table inet t:16 ip saddr @s drop");
	change("nft add element inet t s '{ 0.0.0.2, 0.0.0.3, 0.0.0.4 }'");
	CHECK_CONTAINS(shown.at, "@s 1\n@s 2\n@s 3\n@s 4\n");
	change("nft flush set inet t s");
	CHECK_LACKS(shown.at, "@s 1");
	change("nft add element inet t m '{ 22 : jump a }'");
	change("nft rename chain inet t a b");
	change("nft add chain inet t input '{ policy drop; }'");
	change("nft add table inet t '{ flags dormant; }'");
	CHECK_EQ(now.policy.chains.count, 0);
	change("nft add table inet t");
	change("nft add rule inet t input iif peer accept");
	change("ip link set peer name lan");
	CHECK_CONTAINS(shown.at, "\"lan\" accept");
	change("nft 'flush ruleset; table inet t { set s { type ipv4_addr; };" INPUT_CHAIN "; }'");
	change("nft 'table inet other { set s { type ipv4_addr; elements = { 0.0.0.7 }; };" INPUT_CHAIN
	       "; }; add rule inet other input ip saddr @s accept'");
	CHECK_STR(shown.at, "nft -t list table inet other:8 ip saddr @s accept\n@s 7\n");
	change("nft flush ruleset");
}

TEST(lost_events_count_as_a_change)
{
	begin();
	change("nft 'table ip big { set s { type ipv4_addr; };" INPUT_CHAIN "; };"
	       "table ip small { " INPUT_CHAIN "; }'");
	/* Each transaction takes a buffer of its own. */
	RUN("for i in $(seq 1500); do echo add element ip big s { 10.0.$((i / 256)).$((i %% 256)) };"
	    " done | nft -i >/dev/null");
	change("nft add rule ip small input drop");
	CHECK_EQ(set_count(set_called("s")), 1500);
}

TEST(a_table_goes_with_its_owner)
{
	FILE *owner;

	begin();
	owner = popen("nft -i >/dev/null", "we"); /* NOLINT(cert-env33-c): the command is ours */
	CHECK(owner);
	fputs("table inet t { flags owner; " INPUT_CHAIN "; }\n", owner);
	fflush(owner);
	change("until nft list tables | grep -q .; do sleep 0.01; done");
	settle();
	pclose(owner);
	CHECK(changes_within(TICKS_TO_NOTICE));
	read_again();
	CHECK_EQ(now.policy.chains.count, 0);
}

TEST(packets_and_time_change_nothing)
{
	u128 before;

	begin_with_iptables();
	need_legacy();
	change("ip link set lo up; ipset create seen hash:ip timeout 90 counters;"
	       "ipset create bans hash:ip timeout 90 counters; ipset add bans 127.0.0.1;"
	       "iptables-legacy -A INPUT -m set --match-set bans src -m limit --limit 1/s;"
	       "iptables-legacy -A INPUT -m set --match-set seen src;"
	       "ip6tables-nft -A INPUT -j ACCEPT; iptables-nft -A INPUT -j SET --add-set seen src;"
	       "nft 'table inet t { set met { type ipv4_addr; flags timeout; timeout 1h; };"
	       " set timed { type ipv4_addr; flags timeout; counter;"
	       " elements = { 127.0.0.1 timeout 1h, 0.0.0.9 }; };" INPUT_CHAIN "; };"
	       " add rule inet t input ip saddr @timed counter update @met { ip saddr }'");
	settle();
	before = now.digest;
	RUN("ping -qc1 127.0.0.1 >/dev/null; ping -qc1 ::1 >/dev/null");
	RUN("ipset -q test seen 127.0.0.1 && nft list set inet t met | grep -q 127.0.0.1");
	CHECK(!changes_within(TICKS_OF_QUIET));
	read_again();
	CHECK(set_called("met")->dynamic && !set_count(set_called("met")));
	CHECK_LACKS(shown.at, "@seen");
	CHECK_CONTAINS(shown.at, "@bans 7f000001");
	CHECK_EQ(set_called("timed")->data.at[0].expires_ms, 0);
	CHECK(set_called("timed")->data.at[1].expires_ms > 1);
	CHECK(set_called("timed")->data.at[1].expires_ms <= 3600 * 1000 - TICKS_OF_QUIET * 50);
	expect_as_new_reader("packets");
	CHECK(now.digest == before);
}

TEST(both_back_ends_count_once)
{
	static const char *const tools[] = { "iptables-nft", "ip6tables-nft", "iptables-legacy",
					     "ip6tables-legacy" };
	char text[128];

	begin_with_iptables();
	need_legacy();
	for (size_t i = 0; i < ARRAY_SIZE(tools); i++) {
		snprintf(text, sizeof(text), "%s -A INPUT -p tcp --dport 1%zu -j DROP", tools[i],
			 i);
		change(text);
		CHECK_EQ(now.policy.n_rules, i + 1);
		RUN("%s-save -t filter | sed -n 6p | grep -q dport", tools[i]);
		snprintf(text, sizeof(text), "%s-save -t filter:6 ", tools[i]);
		CHECK_CONTAINS(shown.at, text);
	}
	CHECK_EQ(now.sources, SOURCE_IPTABLES_NFT | SOURCE_IPTABLES_LEGACY);
	RUN("test \"$(cat /proc/net/ip_tables_names)\" = filter");
	settle();
	change("iptables-legacy -R INPUT 1 -p tcp --dport 77 -j DROP");
	settle();
	change("ip6tables-legacy -P FORWARD DROP");
	change("iptables-legacy -t raw -A PREROUTING -j NOTRACK");
	change("iptables-nft -P INPUT DROP; iptables-nft -N more; iptables-nft -A INPUT -j more");
	change("nft 'table ip legacy_filter { " INPUT_CHAIN "; }'");
	CHECK_EQ(now.policy.tables.count, 6);
}

/* iptables-nft-save prints most of these as some other rule. */
TEST(nft_rules_in_a_table_of_iptables_keep_their_meaning)
{
	static const char *const rules[] = {
		"tcp dport { 1, 3 }",
		"ip saddr 192.0.2.1-192.0.2.9",
		"ip saddr != 192.0.2.1 ip saddr != 192.0.2.7",
		"iifname \"wan+\"",
		"sctp dport 9",
		"ip length 40",
	};
	char command[256];

	begin_with_iptables();
	change("iptables-nft -A INPUT -m conntrack --ctstate NEW,DNAT -j DROP;"
	       "iptables-nft -A INPUT -p tcp -m multiport --dports 4,6 -j ACCEPT");
	CHECK_EQ(now.sources, SOURCE_IPTABLES_NFT);
	change("nft add chain ip filter extra '{ type filter hook input priority 5; policy drop; }'");
	CHECK_EQ(now.sources, SOURCE_NFTABLES);
	CHECK_EQ(now.policy.chains.count, 2);
	CHECK_CONTAINS(shown.at, "tcp dport { 4, 6 }");
	CHECK_LACKS(shown.at, "ct status dnat");
	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		snprintf(command, sizeof(command),
			 "nft flush ruleset; iptables-nft -A INPUT -j LOG;"
			 " nft 'add rule ip filter INPUT %s counter drop'",
			 rules[i]);
		change(command);
		CHECK_EQ(now.policy.n_rules, 2);
		CHECK_CONTAINS(shown.at, rules[i]);
	}
	change("nft flush ruleset; iptables-nft -A INPUT -j LOG;"
	       "nft add rule ip filter INPUT tcp flags cwr counter drop");
	CHECK_EQ(now.sources, SOURCE_NFTABLES);
}

TEST(ipsets_are_followed)
{
	begin_with_iptables();
	change("ipset create a hash:ip; ipset create b hash:ip; ipset create other hash:ip;"
	       "ipset create both list:set; ipset add both a; ipset add a 0.0.0.1;"
	       "ipset add b 0.0.0.2; iptables-nft -A INPUT -m set --match-set both src -j DROP");
	CHECK_EQ(now.sources, SOURCE_IPTABLES_NFT | SOURCE_IPSET);
	CHECK_CONTAINS(shown.at, "@both 1\n");
	settle();
	RUN("ipset add other 0.0.0.5");
	CHECK(!changes_within(TICKS_OF_QUIET));
	change("ipset swap a b");
	CHECK_CONTAINS(shown.at, "@both 2\n");
	CHECK_LACKS(shown.at, "@both 1\n");
	settle();
	change("ipset add both other");
	CHECK_CONTAINS(shown.at, "@both 5\n");
	change("iptables-nft -t raw -A PREROUTING -j SET --add-set other src");
	CHECK_LACKS(shown.at, "@both");
}

/* Makes @name a script, wherever it is found. */
static void replace_program(const char *name, const char *script)
{
	RUN("mkdir -p /run/bin && printf '#!/bin/sh\\n%s\\n' >/run/bin/%s && chmod +x /run/bin/%s",
	    script, name, name);
}

TEST(a_source_that_cannot_be_read_fails_the_whole)
{
	AUTO_FREE char *path = strdup(getenv("PATH") ?: "");

	begin_with_iptables();
	CHECK(path && !setenv("PATH", "/run/bin:/usr/bin:/bin", 1));
	change("/usr/sbin/ipset create a hash:ip;"
	       "/usr/sbin/iptables-nft -A INPUT -m set --match-set a src -j DROP");
	replace_program("ipset", "echo out of order >&2; exit 1");
	RUN("/usr/sbin/ipset add a 0.0.0.1");
	expect_failure("ipset failed: out of order");
	RUN("rm /run/bin/ipset");
	CHECK(changes_within(TICKS_TO_NOTICE));
	read_again();
	CHECK_CONTAINS(shown.at, "@a 1\n");

	replace_program("iptables-nft-save", "kill -SEGV $$");
	RUN("/usr/sbin/iptables-nft -P INPUT DROP");
	expect_failure("iptables-nft-save failed: Segmentation fault");
	RUN("rm /run/bin/*");
	CHECK(!mount("none", "/usr/sbin", "tmpfs", 0, NULL));
	CHECK_EQ(firewall_read(follower, &now, &diag), -ENOENT);
	CHECK(!umount("/usr/sbin") && !setenv("PATH", path, 1));
	CHECK_CONTAINS(diag.text, "install the package iptables");
}

/* The type of the last route that holds the IPv4 @address, or -1. */
static int route_type(uint32_t address)
{
	int type = -1;

	for (size_t i = 0; i < now.host.n_routes; i++) {
		const struct host_route *route = &now.host.routes[i];

		if (route->family == FAMILY_IPV4 && route->addresses.lo <= address &&
		    address <= route->addresses.hi)
			type = route->type;
	}
	return type;
}

TEST(the_kernels_addresses_and_forwarding_are_followed)
{
	begin();
	change("ip link set wan up; ip address add 10.0.0.1/24 dev wan");
	CHECK_EQ(route_type(0x0a000001), RTN_LOCAL);
	CHECK_EQ(route_type(0x0a0000ff), RTN_BROADCAST);
	CHECK_EQ(route_type(0x0a000002), -1);
	change("ip route add local 10.1.0.0/16 dev wan");
	CHECK_EQ(route_type(0x0a01ffff), RTN_LOCAL);
	change("ip route add local 10.2.0.0/16 dev wan table 1000");
	CHECK_EQ(route_type(0x0a020000), RTN_UNSPEC);
	change("ip address add 2001:db8::1/64 dev wan nodad;"
	       "until ip -6 route show table local | grep -q 2001:db8::1; do sleep 0.01; done");
	CHECK(now.host.routes[now.host.n_routes - 1].addresses.lo == ((u128)0x20010db8 << 96 | 1));
	RUN("ip route add 10.3.0.0/16 dev wan");
	CHECK(!changes_within(1));

	RUN("echo 0 >/proc/sys/net/ipv4/ip_forward");
	expect_as_new_reader("no forwarding");
	CHECK(!now.host.forwards[FAMILY_IPV4]);
	change("echo 1 >/proc/sys/net/ipv4/conf/wan/forwarding");
	CHECK(now.host.forwards[FAMILY_IPV4] && !now.host.forwards[FAMILY_IPV6]);
	CHECK_EQ(route_type(0x0a000001), RTN_LOCAL);
	CHECK_EQ(route_type(0x0a010000), RTN_UNSPEC);
	change("ip rule add pref 9 table local; ip rule add pref 5 iif wan table 7;"
	       "ip rule del pref 0");
	CHECK_EQ(route_type(0x0a000001), RTN_UNSPEC);
	change("echo 1 >/proc/sys/net/ipv6/conf/all/forwarding");
	CHECK(now.host.forwards[FAMILY_IPV6]);
	change("ip address del 10.0.0.1/24 dev wan");
	CHECK_EQ(route_type(0x0a000001), -1);
}

TEST(what_runs_beside_the_firewall_is_followed)
{
	begin();
	CHECK(!now.host.shares_link && !now.host.has_tc_ingress && !now.host.has_ipsec);
	change("ip link add br0 type bridge; ip link set wan master br0");
	CHECK(now.host.shares_link);
	CHECK_EQ(now.host.n_devices, 1);
	CHECK_STR(now.host.devices[0], "br0");
	change("ip link del br0");
	CHECK(!now.host.shares_link);
	change("tc qdisc add dev wan clsact; tc filter add dev wan ingress u32 match u8 0 0");
	CHECK(now.host.has_tc_ingress);
	change("ip xfrm policy add src 192.0.2.0/24 dir in");
	CHECK(now.host.has_ipsec && !now.host.tcp_is_strict);
	change("echo 0 >/proc/sys/net/netfilter/nf_conntrack_tcp_loose");
	CHECK(now.host.tcp_is_strict);
}

TEST(a_macvlan_in_another_namespace_shares_the_link)
{
	begin();
	if (!shell_run("ip link add link peer name trial type macvlan 2>/dev/null"))
		SKIP("this kernel has no macvlan");
	change("ip link set wan up; ip netns add guest;"
	       "ip link add link wan name child netns guest type macvlan;"
	       "ip -n guest link set child up");
	CHECK(now.host.shares_link);
	RUN("ip netns del guest");
}

TEST(a_bridge_table_is_read_and_an_arp_table_is_not)
{
	begin_with_iptables();
	if (!shell_run("ebtables-nft -A INPUT -p ip --ip-src 192.0.2.1 -j mark --mark-set 1"))
		SKIP("this kernel has no ebtables");
	change("arptables-nft -A INPUT -j DROP");
	CHECK_EQ(now.policy.tables.count, 1);
	CHECK_EQ(now.policy.tables.at[0].family, TABLE_BRIDGE);
	CHECK_CONTAINS(shown.at, "xt target \"mark\"");
}

/* A kernel that has nf_tables as a module, and has not loaded it, as its files would show it. */
TEST(an_unloaded_module_is_not_asked_for)
{
	begin();
	if (!shell_run("mkdir /run/lib /run/work && mount -t overlay none /lib/ -o"
		       " lowerdir=/lib/,upperdir=/run/lib,workdir=/run/work 2>/dev/null"))
		SKIP("this kernel has no overlay file system");
	RUN("mount -t tmpfs none /sys/module && mkdir /sys/module/kernel &&"
	    " install -D /dev/null /lib/modules/$(uname -r)/kernel/net/netfilter/nf_tables.ko.xz");
	RUN("nft 'table ip t { " INPUT_CHAIN "; }'");
	firewall_close(&follower);
	CHECK_EQ(firewall_open(&follower, &on_wan, &diag), 0);
	read_again();
	CHECK_EQ(now.sources, 0);
	change("mkdir /sys/module/nf_tables");
	CHECK_EQ(now.sources, SOURCE_NFTABLES);
	CHECK(!umount("/sys/module") && !umount2("/lib/", MNT_DETACH));
}

/* Changes to every source, several at a time, so that listings of different ages meet. */
TEST(random_changes_leave_nothing_stale)
{
	static const char make_table[] =
		"nft 'table inet t# { set s { type ipv4_addr; };" INPUT_CHAIN "; }'";
	static const char *const commands[] = {
		make_table,
		make_table,
		"nft add rule inet t# input ip saddr @s drop",
		"nft add rule inet t# input add @s '{ ip saddr }'",
		"nft add element inet t# s '{ 0.0.0.# }'",
		"nft flush chain inet t# input",
		"nft flush set inet t# s",
		"nft delete table inet t#",
		"nft add rule ip filter INPUT tcp dport '{ #, 9 }' drop",
		"iptables-nft -A INPUT -m set --match-set s# src -j DROP",
		"iptables-nft -F",
		"iptables-legacy -A INPUT -m set --match-set s# dst -j DROP",
		"iptables-legacy -A OUTPUT -j SET --add-set s# dst",
		"iptables-legacy -F",
		"ipset add s# 0.0.0.#",
		"ipset swap s1 s2",
	};

	begin_with_iptables();
	need_legacy();
	RUN("ipset create s1 hash:ip; ipset create s2 hash:ip");
	for (int round = 0; round < 16; round++) {
		AUTO_TEXT struct text line = { 0 };

		for (int i = 0; i < 4; i++) {
			for (const char *at = commands[random_below(ARRAY_SIZE(commands))]; *at;
			     at++)
				text_add_bytes(&line, *at == '#' ? &"12"[random_below(2)] : at, 1);
			text_add(&line, "; ");
		}
		/* Some name what does not exist, and fail. */
		RUN("{ %s true; } 2>/dev/null", line.at);
		expect_as_new_reader(line.at);
	}
}

/* A transaction comes between the listings of two tables that it changes together. */
TEST(a_read_is_of_one_generation)
{
	AUTO_FREE char *path = strdup(getenv("PATH") ?: "");

	begin_with_iptables();
	RUN("nft 'table inet t { " INPUT_CHAIN "; }'; iptables-nft -A INPUT -j LOG");
	replace_program("iptables-nft-save", "rm $0; iptables-nft-save $*\\n"
					     "nft \"add rule inet t input drop;"
					     " add rule ip filter INPUT counter drop\"");
	CHECK(path && !setenv("PATH", "/run/bin:/usr/sbin:/usr/bin", 1));
	read_again();
	CHECK_EQ(now.policy.n_rules, 3);

	replace_program("iptables-nft-save", "/usr/sbin/iptables-nft -A INPUT; exit 1");
	RUN("iptables-nft -A INPUT");
	CHECK_EQ(firewall_read(follower, &now, &diag), -EAGAIN);
	CHECK(!setenv("PATH", path, 1));
	CHECK(firewall_changed(follower));
}
