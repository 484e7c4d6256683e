/* Which connection states a packet can be in. compiler/analysis/sound.c states the same as laws. */
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "compiler/model/conntrack_words.h"
#include "compiler/packet/wire.h"

bool icmp_type_is_error(enum family family, unsigned int type)
{
	if (family == FAMILY_IPV6)
		return !(type & ICMP6_INFOMSG_MASK);
	return (type >= ICMP_DEST_UNREACH && type <= ICMP_REDIRECT) || type == ICMP_TIME_EXCEEDED ||
	       type == ICMP_PARAMETERPROB;
}

static bool is_icmp_error(const struct packet_view *view)
{
	u128 type;

	return view_field(view, view->family == FAMILY_IPV6 ? FIELD_ICMPV6_TYPE : FIELD_ICMP_TYPE,
			  &type) &&
	       icmp_type_is_error(view->family, type);
}

uint32_t packet_conntrack_word(const struct packet_view *view, uint32_t wanted)
{
	if (view->transport && (view->l4proto == IPPROTO_TCP || view->l4proto == IPPROTO_UDP))
		return wanted == CONNTRACK_ANSWERED || wanted == CONNTRACK_UNANSWERED ?
			       wanted :
			       CONNTRACK_MISS;
	return wanted == CONNTRACK_ICMP_ERROR && is_icmp_error(view) ? wanted : CONNTRACK_UNKNOWN;
}

static bool word_agrees(const struct packet_spec *spec, uint32_t word)
{
	vec_for_each(each, spec)
		if (field_is_conntrack(each->operand.field) &&
		    conntrack_field(word, each->operand.field) != each->value)
			return false;
	return true;
}

int packet_conntrack(const struct packet_spec *spec, const struct packet_view *view, uint32_t *word,
		     struct diag *diag)
{
	for (size_t i = 0; i < ARRAY_SIZE(conntrack_words); i++) {
		*word = conntrack_words[i];
		if (word_agrees(spec, *word) && packet_conntrack_word(view, *word) == *word)
			return 0;
	}
	return diag_fail(diag, -EINVAL, "a lookup never gives this packet that state" HELP "%s",
			 PACKET_STATES);
}

int packet_set_conntrack(struct packet_spec *spec, uint32_t word, struct diag *diag)
{
	TRY(packet_set(spec, FIELD_CT_STATE, word & CONNTRACK_STATES, diag));
	return word == CONNTRACK_UNANSWERED ? packet_set(spec, FIELD_CT_CONFIRMED, 1, diag) : 0;
}
