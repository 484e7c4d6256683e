/* The screen of "top". */
#define NCURSES_WIDECHAR 1
#include <curses.h>
#include <locale.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>
#include <wchar.h>

#include "loader/cli/monitor/rates.h"
#include "loader/cli/monitor/traffic_view.h"
#include "loader/cli/terminal.h"

#define KEYS "q quit  v traffic  sort: p packets/s, b bits/s, t total, r rule  arrows scroll"
#define TRAFFIC_KEYS "q quit  v rules  arrows scroll"
#define ORDER_KEYS "pbtr"

/* A signal that comes just before a wait is noticed this late at most. */
#define WAIT_MAX_MS 500

struct view {
	struct rates *rates;
	const struct invocation *call;
	enum rate_order order;
	long first, height; /* of the rows that scroll */
	bool shows_traffic;
	struct traffic_view traffic;
};

static volatile sig_atomic_t ended;

static void note_end(int signal __attribute__((unused)))
{
	ended = true;
}

/* Cuts the text at the edge. What the terminal would not print as text becomes '?'. */
static void draw_line(int y, attr_t look, const char *text)
{
	mbstate_t state = { 0 };
	int x = 0;

	if (y < 0 || y >= LINES)
		return;
	attrset(look);
	mvhline(y, 0, ' ' | look, COLS);
	for (size_t left = strlen(text), taken; left; text += taken, left -= taken) {
		wchar_t letter;

		taken = mbrtowc(&letter, text, left, &state);
		if (taken > left) {
			state = (mbstate_t){ 0 };
			taken = 1;
			letter = '?';
		}
		if (wcwidth(letter) < 0 || !xdpcls_control_find(text, taken, &(size_t){ 0 }))
			letter = '?';
		x += wcwidth(letter);
		if (x > COLS)
			break;
		addnwstr(&letter, 1);
	}
}

static void draw_rate(const struct view *view, int y, attr_t look, const struct rate *rate)
{
	char line[RATE_LINE_BYTES];

	rate_line(view->rates, rate, line);
	draw_line(y, look, line);
}

static void draw_title(const struct view *view)
{
	const struct xdpcls_image *image = xdpcls_stats_image(view->rates->stats);
	struct xdpcls_image_info info = { .size = sizeof(info) };
	const char *name = view->call->name ?: "default";
	char line[RATE_LINE_BYTES];

	snprintf(line, sizeof(line), "xdpcls %s: no policy", name);
	if (image) {
		xdpcls_image_describe(image, &info);
		snprintf(line, sizeof(line),
			 "xdpcls %s: %" PRIu64 " rule%s, engine %s, sorted by %s", name, info.rules,
			 info.rules == 1 ? "" : "s", info.engine, rate_order_names[view->order]);
	}
	draw_line(0, A_BOLD, line);
	rate_heading(line);
	draw_line(1, A_REVERSE, line);
}

/* Keeps the scrolling within @count rows, which start on line @y. */
static void scroll_within(struct view *view, int y, size_t count)
{
	view->height = LINES - 1 - y > 1 ? LINES - 1 - y : 1;
	if (view->first > (long)count - view->height)
		view->first = (long)count - view->height;
	if (view->first < 0)
		view->first = 0;
}

/* A shadow's largest differences take up to half of the screen. Returns the next free line. */
static int draw_differences(const struct rates *rates, int y)
{
	char line[RATE_LINE_BYTES];

	difference_line(rates, &rates->differing, line);
	draw_line(y++, A_BOLD, line);
	for (size_t i = 0; i < rates->n_differences && y < LINES / 2; i++) {
		difference_line(rates, &rates->differences[i], line);
		draw_line(y++, A_NORMAL, line);
	}
	return y;
}

/* The total and the reasons stay in place, above the rows that scroll. */
static void draw_rates(struct view *view)
{
	const struct rates *rates = view->rates;
	size_t reasons = rates->count;
	int y = 2;

	draw_title(view);
	draw_rate(view, y++, A_BOLD, &rates->total);
	while (reasons &&
	       rate_row(rates, &rates->at[reasons - 1]).tally.kind == XDPCLS_TALLY_REASON)
		reasons--;
	for (size_t i = reasons; i < rates->count; i++)
		if (rates->at[i].count.packets)
			draw_rate(view, y++, A_BOLD, &rates->at[i]);
	if (xdpcls_stats_shadow(rates->stats))
		y = draw_differences(rates, y);
	scroll_within(view, y, rates->n_shown);
	for (size_t i = view->first; i < rates->n_shown && y < LINES - 1; i++)
		draw_rate(view, y++, A_NORMAL, rates->shown[i]);
}

static void draw_traffic(struct view *view)
{
	char title[RATE_LINE_BYTES];
	struct view_line line;
	size_t count = 0;
	int y = 0;

	snprintf(title, sizeof(title), "xdpcls %s: %s", view->call->name ?: "default",
		 traffic_view_status(&view->traffic).text);
	draw_line(y++, A_BOLD, title);
	while (traffic_view_line(&view->traffic, count, COLS, &line))
		count++;
	scroll_within(view, y, count);
	for (size_t i = view->first; traffic_view_line(&view->traffic, i, COLS, &line); i++)
		draw_line(y++, line.is_heading ? A_REVERSE : A_NORMAL, line.text);
}

static void draw(struct view *view)
{
	const char *failure = xdpcls_diag_text(view->call->diag);
	char line[RATE_LINE_BYTES];

	erase();
	snprintf(line, sizeof(line), "waiting: %.*s", (int)strcspn(failure, "\n"), failure);
	if (view->shows_traffic)
		draw_traffic(view);
	else if (view->rates->stats)
		draw_rates(view);
	else
		draw_line(0, A_BOLD, line);
	draw_line(LINES - 1, A_REVERSE, view->shows_traffic ? TRAFFIC_KEYS : KEYS);
	refresh();
}

static void key_take(struct view *view, int key)
{
	const char *order = key > 0 && key < 128 ? strchr(ORDER_KEYS, key) : NULL;

	if (order) {
		view->order = (enum rate_order)(strlen(ORDER_KEYS) - strlen(order));
		view->first = 0;
		rates_sort(view->rates, view->order);
	} else if (key == 'v') {
		view->shows_traffic = !view->shows_traffic;
		view->first = 0;
		if (view->shows_traffic)
			traffic_view_turn(&view->traffic, view->call);
		else
			traffic_view_close(&view->traffic);
	} else if (key == 'q' || key == 'Q') {
		ended = true;
	} else if (key == KEY_DOWN || key == KEY_UP) {
		view->first += key == KEY_DOWN ? 1 : -1;
	} else if (key == KEY_NPAGE || key == KEY_PPAGE) {
		view->first += key == KEY_NPAGE ? view->height : -view->height;
	} else if (key == KEY_END || key == KEY_HOME) {
		view->first = key == KEY_END ? INT32_MAX : 0;
	}
}

static void keys_take_until(struct view *view, double deadline)
{
	for (double left; !ended && (left = deadline - seconds_now()) > 0;) {
		const int most_ms = view->shows_traffic ? SAMPLING_PAUSE_MS : WAIT_MAX_MS;
		int key;

		timeout(left * 1000 < most_ms ? (int)(left * 1000) + 1 : most_ms);
		key = getch();
		traffic_view_take(&view->traffic, view->call);
		if (key != ERR) {
			key_take(view, key);
			draw(view);
		} else if (!isatty(STDIN_FILENO)) {
			ended = true;
		}
	}
}

bool screen_run(struct rates *rates, const struct invocation *call, enum rate_order order,
		double interval, uint64_t count)
{
	static const int enders[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT };
	struct view view = { rates, call, order };
	const char *type = getenv("TERM");
	SCREEN *screen;

	setlocale(LC_CTYPE, "");
	screen = type && strcmp(type, "dumb") != 0 ? newterm(NULL, terminal_stdout(), stdin) : NULL;
	if (!screen)
		return false;
	for (size_t i = 0; i < sizeof(enders) / sizeof(*enders); i++)
		sigaction(enders[i], &(struct sigaction){ .sa_handler = note_end }, NULL);
	cbreak();
	noecho();
	keypad(stdscr, true);
	curs_set(0);
	for (uint64_t updates = 0; !ended; updates++) {
		rates_sort(rates, view.order);
		draw(&view);
		keys_take_until(&view, rates->read_at + interval);
		if (ended || (count && updates == count))
			break;
		rates_read(rates, call);
		if (view.shows_traffic)
			traffic_view_turn(&view.traffic, call);
	}
	traffic_view_close(&view.traffic);
	endwin();
	delscreen(screen);
	return true;
}
