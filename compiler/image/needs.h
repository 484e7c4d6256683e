/* What a policy expects of the interfaces that it runs on. These are the upper half of
 * image_summary.flags, and an image of the first release has none. */
#pragma once

enum image_need {
	/* The hooks whose chains match interface names. A bare list sets none. */
	IMAGE_NAMES_AT_INGRESS = 1 << 16,
	IMAGE_NAMES_AT_PREROUTING = 1 << 17,
	IMAGE_NAMES_AT_INPUT = 1 << 18, /* or forward */
	/* Chains past ingress accept tagged frames before testing a name. */
	IMAGE_PASSES_TAGGED = 1 << 19,
	IMAGE_READS_8021Q = 1 << 20,
	IMAGE_READS_8021AD = 1 << 21,
	/* It means the same without an Ethernet header, so it may run on tun and WireGuard. */
	IMAGE_TAKES_BARE_IP = 1 << 22,

	IMAGE_NAMES_PAST_INGRESS = IMAGE_NAMES_AT_PREROUTING | IMAGE_NAMES_AT_INPUT,
	IMAGE_NAMES = IMAGE_NAMES_AT_INGRESS | IMAGE_NAMES_PAST_INGRESS,
	IMAGE_READS_TAGS = IMAGE_READS_8021Q | IMAGE_READS_8021AD,
};
