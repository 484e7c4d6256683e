/* usage: timing SIDE...
 *
 * Lets filters take turns, and prints LABEL_ns=N for each: its time for one frame. A side is
 *
 *	LABEL xdp DEVICE FRAMES   the XDP program on DEVICE; each line of FRAMES is a frame_spec.h
 *	LABEL twin NAME           a program of twins.bpf.c
 *	LABEL lpm PREFIXES        a block list in the kernel's LPM trie
 *	LABEL nft FILTERED BARE   what nftables adds to a veth; these are the far ends of two
 *
 * The last three are rivals of the "xdp" before them. They get its frames, and must pass the same
 * ones. Behind both veths, a last chain must drop every frame that has no mark. */
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <err.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "tests/bench/player.h"
#include "tests/support/frames/frame_spec.h"

#define SIDES_MAX 16
#define BATCH 256u
#define FRAME_BYTES_MAX (TAPE_PIECES_MAX * sizeof(struct tape_piece))

/* A slow filter gets only the frames that it can judge in this time. */
#define ROUND_SECONDS 1.0
/* A quick one goes round its frames until it has judged about this many. */
#define ROUND_FRAMES (1u << 18)
/* A side stops early once its rounds have taken this long. */
#define SIDE_SECONDS 4.0
#define ROUNDS_MAX 9

struct frames {
	uint8_t *bytes; /* end to end */
	uint32_t count, length;
};

struct side {
	const char *label;
	const struct side *leader; /* of a rival */
	struct frames frames;
	bool passed[TAPE_FRAMES_MAX];
	double seconds;

	struct player player;
	uint32_t laps;

	bool is_nft;
	int senders[2]; /* to the filtered veth, and to the bare one */
	double batch_ns[2][TAPE_FRAMES_MAX / BATCH];
};

static FILE *open_or_die(const char *path)
{
	FILE *file = fopen(path, "re");

	if (!file)
		err(2, "%s", path);
	return file;
}

static uint8_t *frame_at(const struct frames *frames, uint32_t index)
{
	return frames->bytes + (size_t)index * frames->length;
}

/* All frames are padded to one length. */
static struct frames frames_read(const char *path)
{
	struct frames frames = { calloc(TAPE_FRAMES_MAX, FRAME_BYTES_MAX), 0, FRAME_BYTES_MAX };
	size_t longest = TAPE_PIECES_MIN * sizeof(struct tape_piece);
	AUTO_FCLOSE FILE *file = open_or_die(path);
	static struct built_frame frame;
	char line[512];

	if (!frames.bytes)
		err(2, "%s", path);
	while (frames.count < TAPE_FRAMES_MAX && fgets(line, sizeof(line), file)) {
		struct frame_spec spec;

		line[strcspn(line, "\n")] = 0;
		if (!frame_spec_parse(&spec, line))
			errx(2, "%s: not a frame: %s", path, line);
		frame_spec_build(&spec, &frame);
		if (frame.length > FRAME_BYTES_MAX)
			errx(2, "%s: too long for the tape: %s", path, line);
		memcpy(frame_at(&frames, frames.count++), frame.bytes, frame.length);
		longest = MAX(longest, frame.length);
	}
	if (frames.count < BATCH)
		errx(2, "%s: fewer than %u frames", path, BATCH);
	frames.count -= frames.count % BATCH;
	frames.length = roundup(longest, sizeof(struct tape_piece));
	for (uint32_t i = 0; i < frames.count; i++)
		memmove(frame_at(&frames, i), frames.bytes + i * FRAME_BYTES_MAX, frames.length);
	return frames;
}

static int lpm_program(const char *prefixes)
{
	const struct bpf_object *object = object_load_beside("kernel_lpm", 0);
	AUTO_FCLOSE FILE *file = open_or_die(prefixes);
	char line[64];

	while (fgets(line, sizeof(line), file)) {
		const char *address = strtok(line, "/"), *length = strtok(NULL, "\n");
		uint32_t key[2] = { length ? strtoul(length, NULL, 10) : 32, inet_addr(address) };

		if (bpf_map_update_elem(bpf_object__find_map_fd_by_name(object, "prefixes"), key,
					key, BPF_ANY))
			err(2, "%s", address);
	}
	return object_program(object, "block");
}

static bool has_time_for(uint32_t index, double start)
{
	return !index || index % BATCH || now_seconds() - start < ROUND_SECONDS;
}

/* Notes each verdict, and makes a tape of the frames that there was time for. */
static void xdp_prepare(struct side *side, struct target target)
{
	const double start = now_seconds();
	struct frames *frames = &side->frames;
	struct tape *tape;
	uint32_t i;

	for (i = 0; i < frames->count && has_time_for(i, start); i++)
		side->passed[i] =
			target_verdict(target, frame_at(frames, i), frames->length) == XDP_PASS;
	side->laps =
		MIN(ROUND_FRAMES / i, (uint32_t)(ROUND_SECONDS / (now_seconds() - start))) ?: 1;
	frames->count = i;

	side->player = player_new(target, "play_frames");
	tape = side->player.tape;
	tape->frame_pieces = frames->length / sizeof(struct tape_piece);
	tape->n_pieces = frames->count * tape->frame_pieces;
	memcpy(tape->pieces, frames->bytes, (size_t)frames->count * frames->length);
}

static int packet_socket(int ifindex, uint16_t protocol)
{
	const struct sockaddr_ll link = { AF_PACKET, htons(protocol), ifindex };
	const int fd = socket(AF_PACKET, SOCK_RAW, 0);

	if (fd < 0 || bind(fd, (const struct sockaddr *)&link, sizeof(link)))
		err(2, "open a packet socket");
	return fd;
}

/* A socket for one protocol comes after the ingress hook. A veth delivers before send() returns. */
static void nft_prepare(struct side *side, const char *filtered, const char *bare)
{
	AUTO_CLOSE int ipv4 = packet_socket(0, ETH_P_IP), ipv6 = packet_socket(0, ETH_P_IPV6);
	AUTO_CLOSE int marked = packet_socket(ifindex_of(filtered), 0);
	const double start = now_seconds();
	struct frames *frames = &side->frames;
	uint32_t i;

	if (setsockopt(marked, SOL_SOCKET, SO_MARK, &(int){ 1 }, sizeof(int)))
		err(2, "SO_MARK");
	for (i = 0; i < frames->count && has_time_for(i, start); i++) {
		if (send(marked, frame_at(frames, i), frames->length, 0) < 0)
			err(2, "send to %s", filtered);
		side->passed[i] = recv(ipv4, NULL, 0, MSG_DONTWAIT) >= 0 ||
				  recv(ipv6, NULL, 0, MSG_DONTWAIT) >= 0;
	}
	frames->count = i;
	side->is_nft = true;
	side->senders[0] = packet_socket(ifindex_of(filtered), 0);
	side->senders[1] = packet_socket(ifindex_of(bare), 0);
}

static double send_batch(int sender, const struct frames *frames, uint32_t first)
{
	struct mmsghdr messages[BATCH];
	struct iovec pieces[BATCH];
	double start;

	for (uint32_t i = 0; i < BATCH; i++) {
		pieces[i] = (struct iovec){ frame_at(frames, first + i), frames->length };
		messages[i] = (struct mmsghdr){ { .msg_iov = &pieces[i], .msg_iovlen = 1 } };
	}
	start = now_seconds();
	if (sendmmsg(sender, messages, BATCH, 0) != BATCH)
		err(2, "sendmmsg");
	return (now_seconds() - start) * 1e9;
}

/* Sending costs more than most policies, so each batch keeps its own best time on each veth. */
static void side_round(struct side *side)
{
	const struct frames *frames = &side->frames;

	if (!side->is_nft) {
		player_round(&side->player, frames->bytes, frames->length,
			     side->laps * frames->count);
		return;
	}
	for (uint32_t first = 0; first < frames->count; first += BATCH)
		for (int link = 0; link < 2; link++)
			keep_best(&side->batch_ns[link][first / BATCH],
				  send_batch(side->senders[link], frames, first));
}

static double side_ns(const struct side *side)
{
	double added = 0;

	if (!side->is_nft)
		return player_ns(&side->player);
	for (uint32_t batch = 0; batch < side->frames.count / BATCH; batch++)
		added += side->batch_ns[0][batch] - side->batch_ns[1][batch];
	return MAX(added / side->frames.count, 1);
}

static void check_against_leader(const struct side *side)
{
	for (uint32_t i = 0; i < side->frames.count; i++)
		if (side->passed[i] != side->leader->passed[i])
			errx(1, "frame %u passes %s, but not %s", i + 1,
			     side->passed[i] ? side->label : side->leader->label,
			     side->passed[i] ? side->leader->label : side->label);
}

/* Returns the words after this side's. */
static char **side_prepare(struct side *side, const struct side *previous, char **words)
{
	const char *kind = words[1] && words[2] ? words[1] : "";
	struct target rival;

	side->label = words[0];
	if (!strcmp(kind, "xdp") && words[3]) {
		side->frames = frames_read(words[3]);
		xdp_prepare(side, target_attached(words[2]));
		return words + 4;
	}
	if (!previous)
		errx(2, "the first side must be: LABEL xdp DEVICE FRAMES");
	side->leader = previous->leader ?: previous;
	side->frames = side->leader->frames;
	if (!strcmp(kind, "nft") && words[3]) {
		nft_prepare(side, words[2], words[3]);
		return words + 4;
	}
	rival = side->leader->player.target;
	if (!strcmp(kind, "twin"))
		rival.fd = object_program(object_load_beside("twins", 0), words[2]);
	else if (!strcmp(kind, "lpm"))
		rival.fd = lpm_program(words[2]);
	else
		errx(2, "%s: not a whole side", side->label);
	xdp_prepare(side, rival);
	return words + 3;
}

static void side_print(const struct side *side)
{
	uint32_t passed = 0;

	for (uint32_t i = 0; i < side->frames.count; i++)
		passed += side->passed[i];
	printf("%s_ns=%.0f %s_passed=%.0f%% ", side->label, side_ns(side), side->label,
	       100.0 * passed / side->frames.count);
}

int main(int argc, char **argv)
{
	static struct side sides[SIDES_MAX];
	struct side *end = sides;

	if (argc < 2)
		errx(2, "usage: timing SIDE...");
	for (char **words = argv + 1; *words; end++) {
		if (end == sides + SIDES_MAX)
			errx(2, "more than %d sides", SIDES_MAX);
		words = side_prepare(end, end > sides ? end - 1 : NULL, words);
		if (end->leader)
			check_against_leader(end);
	}
	for (int round = 0; round < ROUNDS_MAX; round++)
		for (struct side *side = sides; side < end; side++) {
			const double start = now_seconds();

			if (side->seconds < SIDE_SECONDS)
				side_round(side);
			side->seconds += now_seconds() - start;
		}
	for (const struct side *side = sides; side < end; side++)
		side_print(side);
	putchar('\n');
	return 0;
}
