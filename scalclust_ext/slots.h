/* Where a value's bin is looked for first. bins.pyx explains the tables. */

/* A table has 2^bits slots. Each run of that many keys begins at a slot of its own, by Fibonacci
   hashing. So the busy bins, which are neighbours, share few cache lines and never one slot. */
static inline uint32_t first_slot(uint64_t key, int bits) {
    uint32_t run = (uint32_t)((key >> bits) ^ (key >> (bits + 32)));
    return (((run * 0x9E3779B1u) >> (32 - bits)) + (uint32_t)key) & ((1u << bits) - 1);
}

/* Where it is looked for next: far enough to leave a run, and odd, so that every slot is reached. */
static inline uint32_t next_slot(uint32_t slot, int bits) {
    return (slot + ((0x9E3779B1u >> (32 - bits)) | 1)) & ((1u << bits) - 1);
}
