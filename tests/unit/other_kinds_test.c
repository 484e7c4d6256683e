/* Files that no reader takes are refused by their kind. */
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

TEST(a_text_of_another_kind_is_named)
{
	static const char *const cases[][2] = {
		{ "#!/bin/sh\nset -e\nfor i in 1 2; do echo; done",
		  "f:1: error: this looks like a shell" },
		{ "#!/usr/bin/env bash\nnft -f - <<EOF\ntable inet t {\n}\nEOF", "a shell script" },
		{ "IPT=/sbin/iptables\n$IPT -A INPUT -j DROP",
		  "f:2: error: this looks like a shell" },
		{ "sudo iptables -A INPUT -p tcp --dport 22 -j ACCEPT", "iptables-save" },
		{ "nft add table inet t", "a shell script" },
		{ "ufw allow 22/tcp", "a shell script" },
		{ "Chain INPUT (policy DROP)\ntarget     prot opt source               destination\n"
		  "ACCEPT     tcp  --  192.0.2.0/24         anywhere             tcp dpt:ssh",
		  "'iptables -L'" },
		{ "root@a:~# iptables -L\nChain f2b (1 references)\n", "'iptables -L'" },
		{ "Status: active\n\nTo     Action      From\n--     ------      ----\n22/tcp ALLOW 192.0.2.1",
		  "'ufw status'" },
		{ "public (active)\n  target: default\n  sources: 192.0.2.0/24\n", "firewall-cmd" },
		{ "<?xml version=\"1.0\"?>\n<zone>\n<short>Public</short>", "firewalld" },
		{ "Name: bad\nType: hash:net\nRevision: 7\nHeader: family inet\nSize in memory: 5\n"
		  "References: 0\nNumber of entries: 1\nMembers:\n192.0.2.0/24",
		  "'ipset save'" },
		{ "firewall {\n family inet {\n  filter f {\n   term a {\n", "Junos" },
		{ "set firewall family inet filter f term a then discard", "Junos" },
		{ "set firewall name WAN rule 10 action 'accept'", "VyOS" },
		{ "ext=\"em0\"\nblock in all\npass in on $ext proto tcp to port 22", "pf" },
		{ "table <bad> { 192.0.2.1, 192.0.2.2 }\nblock from <bad>", "pf" },
		{ "/ip firewall filter\nadd action=drop chain=input src-address=192.0.2.1",
		  "MikroTik" },
		{ "add 100 deny ip from 192.0.2.1 to any", "ipfw" },
		{ "config defaults\n\toption input 'REJECT'", "OpenWrt" },
		{ "config firewall policy\n edit 1", "FortiGate" },
		{ "domain (ip ip6) {\n table filter {", "ferm" },
		{ "netsh advfirewall firewall add rule name=a", "Windows" },
		{ "alert tcp any any -> any 22 (sid:1;)", "Snort" },
		{ "apiVersion: networking.k8s.io/v1\nkind: NetworkPolicy", "YAML" },
		{ "deny 192.0.2.1;\nallow all;", "nginx" },
		{ "ads.example\nmore.ads.example", "host names" },
		{ "404: Not Found", "a web server's answer" },
		{ "HTTP/1.1 429 Too Many Requests\nServer: x", "a web server's answer" },
		{ "<h1>Forbidden</h1>", "HTML" },
		{ "version https://git-lfs.github.com/spec/v1\nsize 5", "git lfs pull" },
		{ "ip,comment\n", "a header and no addresses" },
		{ "# Feed\n\"first_seen_utc\",\"dst_ip\",\"dst_port\"\n# END",
		  "f:2: error: this looks like a CSV" },
		{ "IP Address;Last seen", "a header and no addresses" },
		{ "address\tlength\r\n", "a header and no addresses" },
		{ "ip_address", "a header and no addresses" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}

#define BYTES(literal) literal, sizeof(literal) - 1

TEST(a_binary_file_is_named)
{
	static const struct {
		const char *bytes;
		size_t size;
		const char *kind;
	} cases[] = {
		{ BYTES("\xd4\xc3\xb2\xa1\2\0\4\0"), "f:1: error: this is a packet capture" },
		{ BYTES("\n\r\r\n\x1c\0\0\0\x4d\x3c\x2b\x1a"), "a packet capture" },
		{ BYTES("PK\3\4\x14\0"), "a zip archive" },
		{ BYTES("\3757zXZ\0"), "an xz file" },
		{ BYTES("BZh91AY&SY\1"), "a bzip2 file" },
		{ BYTES("\x28\xb5\x2f\xfd\4"), "a zstd file" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_of_bytes(cases[i].bytes, cases[i].size, NULL)->diag.text,
			       cases[i].kind);
}

TEST(a_slip_in_a_rule_file_keeps_its_own_message)
{
	static const char *const cases[][2] = {
		{ "tcp flags syn,ack dorp", "did you mean 'drop'" },
		{ "ip sadr 192.0.2.1 drop", "did you mean 'saddr'" },
		{ "#!/usr/sbin/nft -f\ntabel inet t\n{\n}", "did you mean 'table'" },
		{ "#!/bin/sh\naccept\ndorp", "f:3:1: error" },
		{ "ip,note\n192.0.2.1,a\nb,c", "f:3:1: error: expected an address in column 1" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CHECK_CONTAINS(reading_refused(cases[i][0]), cases[i][1]);
}
