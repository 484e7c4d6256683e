/* Reads a rule file of any format into a policy. */
#pragma once

#include "compiler/model/policy.h"

/* How block lists are read. */
struct list_options {
	const char *const *select; /* "[SET:]KEY=VALUE[,VALUE]..." */
	size_t n_select;
	uint32_t skip_bad;	  /* how many bad lines a list may have */
	bool may_be_empty;	  /* a list with no entry, or none that is selected, is no error */
	const char *const *lists; /* as in struct read_options: the sets that .select may name */
	size_t n_lists;
};

struct read_options {
	const char *format;	   /* NULL: recognise it by content */
	enum verdict action;	   /* for formats whose rules have none; 0: drop */
	const char *const *chains; /* for formats that read only the chosen ones */
	size_t n_chains;
	const char *const *lists; /* "SET=FILE": block lists that fill sets */
	size_t n_lists;
	struct list_options list;
	const char *const *ipset_files; /* for iptables' "-m set" */
	size_t n_ipset_files;
	const struct source
		*ipsets;    /* the same, as decoded text with a name that the policy owns */
	size_t max_bytes;   /* raises the allowance, if it is above the default */
	bool for_prefilter; /* for --prefilter: make the format's implicit state explicit */
	/* With .for_prefilter: the text is the kernel's own listing, so it has no mistakes, and
	 * whatever is not understood is untranslatable. */
	bool from_kernel;
	bool conntrack; /* as in struct compile_options */
};

/* The bytes of a file as it was saved: perhaps compressed, with a BOM or with CRLF. */
struct source {
	const char *name;
	char *bytes; /* a NUL follows the last one */
	size_t size;
};

#define AUTO_SOURCE CLEANUP(source_free)

/* Reads @path, or standard input for "-", and undoes gzip. */
int source_load(struct source *source, const char *path, struct diag *diag);
void source_free(struct source *source);
/* Refuses a web page. @text is decoded. */
int source_refuse_markup(const struct source *text, struct diag *diag);

/* May rewrite the source's bytes. The policy keeps no pointer into it. */
int policy_read(struct policy *policy, struct source *source, const struct read_options *options,
		struct diag *diag);
