/* Runs each frame down every path of the XDP program on the host, where the sanitizers see it: the
 * general path alone, and the fast path in each of its forms with the general one behind it. */
#pragma once

#include "compiler/patch/patch.h"
#include "loader/host_walk.h"
#include "tests/frame_spec.h"

struct host_paths;

struct paths_answer {
	struct outcome outcome;	   /* of the general path */
	const struct image *image; /* the one that judged, which numbers the outcome's counter */
	bool is_fast;		   /* the fast path gave the verdict by itself */
};

/* @patch may be NULL. Both must outlive the result. */
struct host_paths *host_paths_new(const struct image *image, const struct patch *patch);
void host_paths_free(struct host_paths *paths);

/* These fail the test unless the paths agree. */
struct paths_answer host_paths_run(struct host_paths *paths, const struct built_frame *frame);
void host_paths_check_counts(const struct host_paths *paths);

/* What the image and its patch have counted under the identity of @counter. */
struct counter host_paths_count(const struct host_paths *paths,
				const struct image_counter *counter);
