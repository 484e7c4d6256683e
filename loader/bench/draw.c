#include "loader/bench/draw.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <xxhash.h>

#include "loader/api/trace.h"

struct draw {
	const struct lowering *lowering;
	uint64_t turn;
	struct key key;
};

static u128 draw_between(struct draw *draw, u128 lo, u128 hi)
{
	const XXH128_hash_t hash = XXH3_128bits(&draw->turn, sizeof(draw->turn));
	const u128 bits = (u128)hash.high64 << 64 | hash.low64, size = hi - lo + 1;

	draw->turn++;
	return size ? lo + bits % size : bits;
}

static size_t draw_index(struct draw *draw, size_t count)
{
	return draw_between(draw, 0, count - 1);
}

static void draw_member(struct draw *draw, const struct derived *lookup)
{
	const struct range *range = &lookup->values.at[draw_index(draw, lookup->values.count)];
	const u128 value = draw_between(draw, range->lo, range->hi);

	for (unsigned int i = 0; i < lookup->lane.n_words; i++)
		draw->key.word[lookup->lane.word + i] =
			piece_span((struct range){ value, value }, lookup->lane, i).lo;
}

/* Derived words are not controlled, except that a required hit in a one-field list is arranged. */
static void draw_inside(struct draw *draw, const struct clauses *clauses, struct slice boxes)
{
	const struct bounds bounds =
		box_bounds(&clauses->boxes, boxes.first + draw_index(draw, boxes.count));

	vec_for_each(bound, &bounds) {
		const struct derived *lookup;

		if (bound->word < KEY_DERIVED) {
			draw->key.word[bound->word] =
				draw_between(draw, bound->span.lo, bound->span.hi);
			continue;
		}
		lookup = derived_at(&clauses->derivations, bound->word);
		if (bound->span.lo == LOOKUP_HIT && lookup->values.count &&
		    lookup->lane.word < KEY_DERIVED)
			draw_member(draw, lookup);
	}
}

static enum family draw_key(struct draw *draw)
{
	const struct clauses *by_family = draw->lowering->clauses;
	const size_t n_ipv4 = by_family[FAMILY_IPV4].list.count;
	const size_t total = n_ipv4 + by_family[FAMILY_IPV6].list.count;
	uint32_t *word = draw->key.word;
	enum family family;
	size_t index;

	for (int i = 0; i <= KEY_DPORT; i++)
		word[i] = draw_between(draw, 0, i < KEY_L4PROTO ? UINT32_MAX : UINT16_MAX);
	word[KEY_L4PROTO] = draw_index(draw, 2) ? IPPROTO_TCP : IPPROTO_UDP;
	word[KEY_L4_DETAIL] = word[KEY_NEXTHDR] = ABSENT_BYTE;
	word[KEY_DSCP] = 0;
	if (!total)
		return FAMILY_IPV4;
	index = draw_index(draw, total);
	family = index < n_ipv4 ? FAMILY_IPV4 : FAMILY_IPV6;
	draw_inside(draw, &by_family[family],
		    by_family[family].list.at[index < n_ipv4 ? index : index - n_ipv4].boxes);
	return family;
}

static struct trace_header header_of_key(const struct draw *draw, enum family family)
{
	const uint8_t *classes = draw->lowering->classes.tcp;
	const uint32_t *word = draw->key.word, detail = word[KEY_L4_DETAIL];
	struct trace_header header = {
		.source.family = family == FAMILY_IPV6 ? AF_INET6 : AF_INET,
		.sport = word[KEY_SPORT],
		.dport = word[KEY_DPORT],
		.protocol = word[word[KEY_NEXTHDR] < ABSENT_BYTE ? KEY_NEXTHDR : KEY_L4PROTO],
		.dscp = word[KEY_DSCP],
		.tcp_flags = TH_SYN,
	};

	for (int i = 0; i < 4; i++) {
		header.source.word[i] = htonl(word[KEY_SADDR + i]);
		header.destination.word[i] = htonl(word[KEY_DADDR + i]);
	}
	if (detail < ABSENT_BYTE && header.protocol == IPPROTO_TCP) {
		const uint8_t *found = memchr(classes, (int)detail, UINT8_MAX + 1);

		header.tcp_flags = found ? found - classes : TH_SYN;
	} else if (detail < ABSENT_BYTE) {
		header.sport = detail << 8 | (header.sport & UINT8_MAX);
	}
	return header;
}

void frames_draw(struct replay *replay, const struct lowering *lowering)
{
	struct draw draw = { .lowering = lowering };

	while (replay->n_frames < REPLAY_FRAMES_MAX) {
		const enum family family = draw_key(&draw);
		const struct trace_header header = header_of_key(&draw, family);
		uint8_t frame[TRACE_FRAME_MAX];

		replay_add(replay, frame, trace_frame_build(frame, &header));
	}
}
