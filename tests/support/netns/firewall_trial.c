#include "tests/support/netns/firewall_trial.h"

#include "tests/support/harness/harness.h"
#include "tests/support/netns/iptables_rig.h"

#define CONVERSATIONS_MAX 128
#define NAMED_PORTS 8
#define ADDED_PORT 18080
/* More than the reject limit can save up, however long the test has been held up. */
#define FLOOD_COPIES 150

/* nft wants some interfaces to exist. */
static const char load_nft[] =
	"sed 's/#.*//' \"$rules\" | tr -d '\",{}=' | tr -s ' \\t;' '\\n' |"
	" awk 'last ~ /^([io]if|devices?|to)$/ && /^[a-z].*[0-9]$/ && !seen[$0]++"
	" { print \"tuntap add mode tap name \" $0 } { last = $0 }' | ip -force -batch - 2>/dev/null\n"
	"case $rules in *.json) json=-j; esac\n"
	"nft $json -f \"$rules\" && nft list ruleset >/run/listing";

static const char load_iptables[] = IPTABLES_TIDY
	" \"$rules\" >/run/rules\n"
	"[ -z \"$sets\" ] || ipset restore <\"$sets\" || exit\n"
	"grep -oE -e '-set [^ ]+ (src|dst)' /run/rules | cut -d' ' -f2 | sort -u |"
	" grep -vxF \"$(ipset list -n)\" | sed 's/.*/create & hash:net/' | ipset restore\n"
	"$iptables-restore /run/rules && $iptables-save >/run/listing";

static const char additions[] =
	"table inet added {\n"
	"	ct helper ftp { type \"ftp\" protocol tcp; }\n"
	"	chain in { type filter hook prerouting priority 0; tcp dport 21 ct helper set \"ftp\"; }\n"
	"	chain out { type filter hook output priority 0; tcp dport 21 ct helper set \"ftp\"; }\n"
	"	chain publish {\n"
	"		type nat hook prerouting priority -101\n"
	"		meta l4proto { tcp, udp } th dport 18080 dnat ip to " CONTAINER_IPV4 ":80\n"
	"		meta l4proto { tcp, udp } th dport 18080 dnat ip6 to [" CONTAINER_IPV6
	"]:80\n"
	"	}\n"
	"}\n";

struct trial {
	struct testbed *bed;
	struct survey survey;
	struct firewall_result *result;
	struct planned {
		struct conversation conversation;
		bool is_translated, failed_after_drop;
	} plan[CONVERSATIONS_MAX];
	size_t n_planned;
};

static char *file_text(const char *path)
{
	AUTO_FCLOSE FILE *file = fopen(path, "r");
	char *text = NULL;
	size_t size = 0;

	CHECK(file && getdelim(&text, &size, '\0', file) > 0);
	return text;
}

static bool load(const struct firewall_file *file, struct firewall_result *result)
{
	const char *suffix = strrchr(file->path, '.');
	AUTO_FREE char *said = NULL;

	if (shell_run("exec 2>/run/refusal; rules='%s' sets='%s' iptables=ip%stables-%s\n%s",
		      file->path, file->ipsets ?: "", strcmp(suffix, ".v6") ? "" : "6",
		      file->legacy ? "legacy" : "nft", suffix[1] == 'v' ? load_iptables : load_nft))
		return true;
	said = file_text("/run/refusal");
	snprintf(result->refusal, sizeof(result->refusal), "%.*s", (int)strcspn(said, "\n"), said);
	result->refused = true;
	return false;
}

static struct aim draw_aim(struct trial *trial)
{
	const struct survey *survey = &trial->survey;

	return survey->n_aims ? survey->aims[testbed_below(trial->bed, survey->n_aims)] :
				(struct aim){ 0 };
}

static bool draw_family(struct trial *trial)
{
	const bool *has_family = trial->survey.has_family;

	return has_family[1] && (!has_family[0] || testbed_below(trial->bed, 2));
}

/* Takes what the aim names, if it suits the family and belongs to @node. */
static struct in6_addr address_for(struct testbed *bed, enum node node, bool ipv6,
				   const struct in6_addr *named)
{
	return testbed_has_address(bed, node, named) && address_is_ipv6(named) == ipv6 ?
		       *named :
		       testbed_address(bed, node, ipv6);
}

static void plan(struct trial *trial, enum conversation_kind kind, enum node from, enum node to,
		 bool ipv6, const struct aim *aim)
{
	struct testbed *bed = trial->bed;

	CHECK(trial->n_planned < CONVERSATIONS_MAX);
	trial->plan[trial->n_planned++] = (struct planned){
		{ kind, from,
		  .from.address = address_for(bed, from, ipv6, &aim->packet.from.address),
		  .to = { address_for(bed, to, ipv6, &aim->packet.to.address),
			  aim->packet.to.port },
		  .ending = testbed_below(bed, END_NEVER) },
		aim->translates,
	};
}

static void plan_family(struct trial *trial, bool ipv6)
{
	static const uint16_t usual_ports[TALK_KINDS] = { 80, 53, 53, 1, 443, FTP_PORT, FTP_PORT };
	const struct aim added = { .packet.to.port = ADDED_PORT, .translates = true };

	for (int kind = 0; kind < TALK_KINDS; kind++) {
		const struct aim usual = { .packet.to.port = usual_ports[kind] };

		plan(trial, kind, HOST, CLIENT, ipv6, &usual);
		plan(trial, kind, CLIENT, HOST, ipv6, &usual);
		plan(trial, kind, CONTAINER, CLIENT, ipv6, &usual);
	}
	plan(trial, TALK_TCP, CLIENT, HOST, ipv6, &added);
	plan(trial, TALK_FRAGMENTS, CLIENT, HOST, ipv6, &added);
	for (size_t i = 0; i < 2 * NAMED_PORTS; i++) {
		/* The aims start with the DNAT rules. */
		const struct aim aim = i < NAMED_PORTS && trial->survey.aims[i].translates ?
					       trial->survey.aims[i] :
					       draw_aim(trial);
		const bool is_udp = aim.packet.protocol == IPPROTO_UDP;
		const bool is_onward =
			testbed_has_address(trial->bed, CONTAINER, &aim.packet.to.address);

		if (aim.packet.to.port)
			plan(trial,
			     is_udp ? TALK_UDP + i % 2 :
			     i % 8  ? TALK_TCP :
				      TALK_PATH_MTU,
			     CLIENT, is_onward ? CONTAINER : HOST, ipv6, &aim);
	}
}

static void talk_through_xdp(struct trial *trial)
{
	for (struct planned *at = trial->plan; at < trial->plan + trial->n_planned; at++) {
		const struct conversation *talk = &at->conversation;
		const size_t dropped = trial->bed->really_dropped;
		const bool works = conversation_run(trial->bed, talk);

		at->failed_after_drop = !works && trial->bed->really_dropped > dropped;
		trial->result->worked[talk->kind][address_is_ipv6(&talk->to.address)]
				     [talk->caller == CLIENT] += works;
		trial->result->translated += works && at->is_translated;
	}
}

static void talk_again(struct trial *trial)
{
	char from[INET6_ADDRSTRLEN], to[INET6_ADDRSTRLEN];

	for (struct planned *at = trial->plan; at < trial->plan + trial->n_planned; at++) {
		const struct conversation *talk = &at->conversation;

		if (conversation_run(trial->bed, talk) && at->failed_after_drop)
			snprintf(trial->result->broken, LOSS_TEXT_MAX, "%s from %s to %s port %u",
				 conversation_names[talk->kind],
				 address_print(&talk->from.address, from),
				 address_print(&talk->to.address, to), talk->to.port);
		traffic_disturb(trial->bed);
	}
}

/* Each packet takes what two lines name, since a rule may lie behind a jump. */
static void send_aimed(struct trial *trial, size_t count)
{
	struct testbed *bed = trial->bed;

	while (count--) {
		const bool ipv6 = draw_family(trial);
		struct ip_packet packet = {
			{ testbed_address(bed, CLIENT, ipv6), 1024 + testbed_below(bed, 64000) },
			{ testbed_address(bed, testbed_below(bed, 4) ? HOST : CONTAINER, ipv6),
			  1 + testbed_below(bed, 2000) },
		};

		for (int i = 0; i < 2; i++) {
			const struct ip_packet named = draw_aim(trial).packet;
			const struct endpoint *ends[] = { &named.from, &named.to };

			for (int j = 0; j < 2; j++) {
				struct endpoint *end = j ? &packet.to : &packet.from;

				if (!IN6_IS_ADDR_UNSPECIFIED(&ends[j]->address) &&
				    address_is_ipv6(&ends[j]->address) == ipv6)
					end->address = ends[j]->address;
				end->port = ends[j]->port ?: end->port;
			}
			packet.protocol = named.protocol ?: packet.protocol;
		}
		traffic_send_stray(bed, CLIENT, packet);
	}
}

/* XDP cannot tell a new packet from an invalid one. So it must pass a packet that the firewall
 * drops only if its checksum is good. */
static void send_and_count(struct testbed *bed, struct ip_packet packet, struct share *share)
{
	const struct comparison before = bed->comparison, *now = &bed->comparison;

	testbed_send(bed, CLIENT, packet);
	if (now->dropped == before.dropped)
		return;
	share->dropped++;
	if (now->taken == before.taken) {
		bed->repeat = FLOOD_COPIES;
		testbed_send(bed, CLIENT, packet);
		bed->repeat = 0;
	}
	if (now->taken > before.taken) {
		share->taken++;
	} else {
		packet.bad_checksum = true;
		testbed_send(bed, CLIENT, packet);
		share->if_valid += now->accepted > before.accepted;
	}
}

/* Half go to ports that the rules name, and half to any port above those of DHCP. */
static void flood(struct trial *trial, enum flood_kind kind, enum node node, size_t count,
		  struct share *share)
{
	struct testbed *bed = trial->bed;

	for (size_t i = 0; i < count; i++) {
		struct endpoint to = { testbed_address(bed, node, draw_family(trial)) };

		for (int tries = 0; i % 2 && !to.port && tries < 10; tries++)
			to.port = draw_aim(trial).packet.to.port;
		if (!to.port || to.port == 67 || to.port == 68)
			to.port = 69 + testbed_below(bed, 65000);
		send_and_count(bed, traffic_flood_packet(bed, kind, to), share);
	}
}

static void offload_and_talk(struct trial *trial, size_t n_aimed)
{
	testbed_offload(trial->bed);
	talk_through_xdp(trial);
	testbed_start_comparing(trial->bed);
	talk_again(trial);
	traffic_send_link_setup(trial->bed);
	send_aimed(trial, n_aimed);
}

void firewall_try(const struct firewall_file *file, uint64_t seed, struct firewall_result *result)
{
	AUTO_FREE struct trial *trial = calloc(1, sizeof(*trial));
	AUTO_FREE struct testbed *bed = testbed_new(seed);
	AUTO_FREE char *listing = NULL;
	struct share warm_up = { 0 };

	CHECK(trial);
	trial->bed = bed;
	trial->result = result;
	if (file->text)
		file_save(file->path, file->text);
	if (!load(file, result))
		return;
	listing = file_text("/run/listing");
	survey_firewall(&trial->survey, listing, bed);
	testbed_listen(bed, 80);
	for (int ipv6 = 0; ipv6 < 2; ipv6++)
		plan_family(trial, ipv6);

	offload_and_talk(trial, file->flood_size);
	for (int kind = 0; kind < FLOOD_KINDS; kind++) {
		flood(trial, kind, HOST, file->flood_size / 8, &warm_up);
		flood(trial, kind, HOST, file->flood_size, &result->floods[kind]);
		if (trial->survey.role != ROLE_HOST)
			flood(trial, kind, CONTAINER, file->flood_size / 4, &result->onward);
	}

	file_save("/run/additions.nft", additions);
	CHECK(shell_run("exec nft -f /run/additions.nft"));
	testbed_forward();
	offload_and_talk(trial, file->flood_size / 2);

	result->role = trial->survey.role;
	result->comparison = bed->comparison;
	result->really_dropped = bed->really_dropped;
	memcpy(result->outside, bed->outside, IF_NAMESIZE);
}
