/* The objects of libnftables-json(5), and how nftables text spells them. */
#include "compiler/formats/nft_json/writer.h"

#define IN_TABLE "<family> <table:n> "
#define NAMED IN_TABLE "<name:n>[<handle:x>]"
#define COMMENT "[ comment <comment:c>;]"
#define SET_BODY                                                                             \
	"[ flags <flags:,>;][ timeout <timeout:t>;][ gc-interval <gc-interval:t>;]"          \
	"[ size <size>;][ policy <policy>;][ auto-merge<auto-merge:f>;][ <stmt:S>;]" COMMENT \
	"[ elements = <elem:l>;] }"
#define RULE_BODY "[ <expr:S>][ comment <comment:c>]"
#define RATE                                                                                 \
	"rate[ over<inv:f>] <rate>[ <rate_unit:u>]/<per:p>[ burst <burst:z> <burst_unit:b>]" \
	"[<burst:x>][<burst_unit:x>][<rate_unit:x>]"
#define QUOTA "[ over<inv:f>] <val> <val_unit>[ used <used:z> <used_unit>][<used:x>][<used_unit:x>]"
#define NAT "[ <family>][ to <addr>][:<port>][ <flags:,>][<type_flags:x>]"
#define PORTS "[ to :<port>][ <flags:,>]"
#define SYNPROXY "[ mss <mss>][ wscale <wscale>][ <flags:w>]"

const struct form command_forms[] = {
	{ "add", "add <:D>" },	       { "create", "create <:D>" },
	{ "insert", "insert <:D>" },   { "replace", "replace <:D>" },
	{ "delete", "delete <:R>" },   { "flush", "flush <:R>" },
	{ "destroy", "destroy <:R>" }, { NULL },
};

const struct form declaration_forms[] = {
	{ "table", "table <family> <name:n>[<handle:x>] {[ flags <flags:,>;]" COMMENT " }" },
	{ "chain", "chain " NAMED " {[ policy <policy>;]" COMMENT " }" },
	{ "chain", "chain " NAMED " { type <type> hook <hook>[ devices = <dev:L>] priority <prio>;"
		   "[ policy <policy>;][ flags <flags:,>;]" COMMENT " }" },
	{ "rule", "rule " IN_TABLE "<chain:n>[ handle <handle>][ index <index>]" RULE_BODY },
	{ "set", "set " NAMED " { <type:T>;" SET_BODY },
	{ "map", "map " NAMED " { <type:T> : <map:.>;" SET_BODY },
	{ "element", "element " NAMED " <elem:l>" },
	{ "counter", "counter " NAMED " {[ packets <packets> bytes <bytes>;]" COMMENT " }" },
	{ "limit", "limit " NAMED " { " RATE ";" COMMENT " }" },
	{ "quota",
	  "quota " NAMED " {[ over<inv:f>] <bytes> bytes[ used <used> bytes];" COMMENT " }" },
	{ "flowtable",
	  "flowtable " NAMED " { hook <hook> priority <prio>;[ devices = <dev:L>;] }" },
	{ "ct helper", "ct helper " NAMED " { type <type:q> protocol <protocol>;"
		       "[ l3proto <l3proto>;]" COMMENT " }" },
	{ "ct timeout", "ct timeout " NAMED " { protocol <protocol>;[ l3proto <l3proto>;]"
			"[ policy = <policy:P>;]" COMMENT " }" },
	{ "ct expectation",
	  "ct expectation " NAMED " { protocol <protocol>; dport <dport>;"
	  " timeout <timeout>ms; size <size>;[ l3proto <l3proto>;]" COMMENT " }" },
	{ "secmark", "secmark " NAMED " { <context:q>;" COMMENT " }" },
	{ "synproxy", "synproxy " NAMED " {" SYNPROXY ";" COMMENT " }" },
	{ NULL },
};

const struct form reference_forms[] = {
	{ "ruleset", "ruleset[ <family>]" },
	{ "table", "table <family> <name:n>[<handle:x>]" },
	{ "chain", "chain " NAMED "[<type:x>][<hook:x>][<prio:x>][<policy:x>][<dev:x>]" },
	{ "rule", "rule " IN_TABLE "<chain:n> handle <handle>[<expr:x>]" },
	{ "set", "set " NAMED "[<type:x>][<flags:x>]" },
	{ "map", "map " NAMED "[<type:x>][<map:x>][<flags:x>]" },
	{ "element", "element " NAMED " <elem:l>" },
	{ "counter", "counter " NAMED },
	{ "limit", "limit " NAMED },
	{ NULL },
};

#define VERDICTS                                                                \
	{ "accept", "accept" }, { "drop", "drop" }, { "continue", "continue" }, \
		{ "return", "return" }, { "jump", "jump <target:n>" },          \
	{                                                                       \
		"goto", "goto <target:n>"                                       \
	}

const struct form statement_forms[] = {
	VERDICTS,
	{ "match", "<left:k> <op:o><right:r>" },
	{ "vmap", "<key:k> vmap <data>" },
	{ "counter", "counter[<packets:x>][<bytes:x>]" },
	{ "counter", "counter name <:q>" },
	{ "limit", "limit " RATE },
	{ "limit", "limit name <:q>" },
	{ "set", "<op> <set> { <elem>[ <stmt:S>] }" },
	{ "map", "<op> <map> { <elem>[ <stmt:S>] : <data> }" },
	{ "meter", "meter <name:n>[ size <size:z>] { <key> <stmt:S> }" },
	{ "log", "log[ prefix <prefix:c>][ group <group>][ snaplen <snaplen>]"
		 "[ queue-threshold <queue-threshold>][ level <level>][<flags:F>]" },
	{ "mangle", "<key> set <value>" },
	{ "fwd", "fwd to <dev:q>" },
	{ "fwd", "fwd <family> to <addr> device <dev:q>" },
	{ "dup", "dup to <addr>[ device <dev:q>]" },
	{ "reject", "reject[ with <type:w>][ <expr>]" },
	{ "notrack", "notrack" },
	{ "snat", "snat" PORTS },
	{ "snat", "snat" NAT },
	{ "dnat", "dnat" PORTS },
	{ "dnat", "dnat" NAT },
	{ "masquerade", "masquerade" PORTS },
	{ "redirect", "redirect" PORTS },
	{ "tproxy", "tproxy[ <family>] to [<addr>][:<port>]" },
	{ "queue", "queue[ flags <flags:,>][ to <num>]" },
	{ "quota", "quota" QUOTA },
	{ "quota", "quota name <:q>" },
	{ "synproxy", "synproxy" SYNPROXY },
	{ "synproxy", "synproxy name <:q>" },
	{ "flow", "flow <op> <flowtable>" },
	{ "ct count", "ct count[ over<inv:f>] <val>" },
	{ "ct helper", "ct helper set <:q>" },
	{ "ct timeout", "ct timeout set <:q>" },
	{ "ct expectation", "ct expectation set <:q>" },
	{ "secmark", "meta secmark set <:q>" },
	{ "reset", "reset <>" },
	{ "last", "last[<used:x>]" },
	{ "xt", "xt <type> <name:q>" },
	{ "xt", "xt unnamed" },
	{ NULL },
};

const struct form expression_forms[] = {
	VERDICTS,
	{ "payload", "<protocol> <field:w>" },
	{ "payload", "<tunnel> <protocol:i><field:w>" },
	{ "payload", "@<base>,<offset>,<len>" },
	{ "meta", "<key:m>" },
	{ "prefix", "<addr>/<len>" },
	{ "range", "<:->" },
	{ "set", "<:l>" },
	{ "concat", "<:.>" },
	{ "elem", "<val>[ timeout <timeout:t>][ expires <expires:t>][ comment <comment:c>]"
		  "[ counter<counter:x>]" },
	{ "map", "<key> map <data>" },
	{ "exthdr", "<name> <field:w>" },
	{ "exthdr", "exthdr <name>" },
	{ "tcp option", "tcp option <name>[ <field>]" },
	{ "tcp option", "tcp option @<base>,<offset>,<len>" },
	{ "ip option", "ip option <name>[ <field>]" },
	{ "sctp chunk", "sctp chunk <name>[ <field>]" },
	{ "ct", "ct[ <dir>][ <family>] <key:w>" },
	{ "rt", "rt[ <family>] <key>" },
	{ "fib", "fib <flags:.> <result>" },
	{ "socket", "socket <key>" },
	{ "osf", "osf[ ttl <ttl>] <key>" },
	{ "ipsec", "ipsec <dir>[ spnum <spnum:z>][ <family>] <key>" },
	{ "numgen", "numgen <mode> mod <mod>[ offset <offset:z>]" },
	{ "jhash", "jhash <expr> mod <mod>[ seed <seed>][ offset <offset:z>]" },
	{ "symhash", "symhash mod <mod>[ offset <offset:z>]" },
	{ NULL },
};
