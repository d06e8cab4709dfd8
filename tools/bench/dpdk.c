/* The peer of the benchmarks: DPDK's software Toeplitz hash, inlined into a loop over many flows. */

#include <rte_thash.h>

enum { KEY_WORDS = 10 };

void peer_prepare_key(const uint32_t *key, uint32_t *prepared)
{
	rte_convert_rss_key(key, prepared, KEY_WORDS * sizeof(uint32_t));
}

/* Flow i has `words` words in host order and uses key i % 64. */
#define HASH_ALL(name, words) \
	void name(uint32_t *tuples, const uint32_t *keys, size_t flows, uint32_t *hashes) \
	{ \
		for (size_t i = 0; i < flows; i++) \
			hashes[i] = rte_softrss_be(tuples + i * words, words, (const uint8_t *)(keys + i % 64 * KEY_WORDS)); \
	}

HASH_ALL(peer_hash_ipv4, 3)
HASH_ALL(peer_hash_ipv6, 9)

/* The same with the bit instructions of newer processors, which DPDK's default flags leave out. */
__attribute__((target("bmi,bmi2"))) HASH_ALL(peer_hash_ipv4_bmi, 3)
