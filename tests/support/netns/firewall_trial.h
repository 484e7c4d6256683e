/* Runs a firewall's file on a testbed under "xdpcls offload", with everyday traffic and floods. It
 * does so twice: as it is, and with a table added that has an FTP helper and DNAT to the
 * container. */
#pragma once

#include "tests/support/netns/survey.h"
#include "tests/support/netns/traffic.h"

struct firewall_file {
	const char *path;   /* NAME.v4 and NAME.v6 are for iptables, and others for nft */
	const char *text;   /* unless NULL, it is first written to .path, in /run */
	const char *ipsets; /* or NULL. A set that it lacks is made empty. */
	bool legacy;	    /* the back end of iptables */
	size_t flood_size;  /* packets of each kind */
};

struct share {
	size_t dropped, taken; /* by the firewall; of those, by XDP too */
	size_t if_valid;       /* of the rest, those that it accepts with a bad checksum */
};

struct firewall_result {
	bool refused;
	char refusal[200], outside[IF_NAMESIZE];
	enum role role;
	struct comparison comparison;
	char broken[LOSS_TEXT_MAX]; /* a conversation that works only without XDP */
	size_t worked[TALK_KINDS][2]
		     [2];  /* with XDP attached; by "is IPv6" and "called from outside" */
	size_t translated; /* of those, to a port of DNAT */
	struct share floods[FLOOD_KINDS]; /* aimed at the host, before the table is added */
	struct share onward;		  /* all kinds, aimed at the container */
	size_t really_dropped;		  /* with XDP attached */
};

/* For a job of testbed_run_jobs(). */
void firewall_try(const struct firewall_file *file, uint64_t seed, struct firewall_result *result);
