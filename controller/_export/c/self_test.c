/* The tests of this build's arithmetic that no macro can make. Operands are read from volatile variables, so that the
 * compiler treats each expression as it treats the check's, and the processor works it out. */

/* FNV-1a over the values of a table, 32 bits at a time, so that it is the same in either byte order. */
static uint32_t ctl_hash_reals(uint32_t hash, const void *table, size_t bytes)
{
    const volatile unsigned char *source = (const volatile unsigned char *)table;
    for (size_t at = 0; at < bytes; at += sizeof(ctl_bits)) {
        unsigned char copy[sizeof(ctl_bits)];
        ctl_bits bits;
        for (size_t k = 0; k < sizeof copy; k++) copy[k] = source[at + k];
        memcpy(&bits, copy, sizeof bits);
        for (size_t half = 0; half < sizeof bits / sizeof hash; half++) {
            hash = (hash ^ (uint32_t)(bits >> (32 * half))) * UINT32_C(16777619);
            hash ^= hash >> 16;
        }
    }
    return hash;
}

int ctl_self_test(void)
{
    volatile ctl_real stored_one = 1, stored_spacing = CTL_SPACING, stored_zero = 0, stored_five = 5, stored_three = 3;
    volatile ctl_real result;
    const ctl_real one = stored_one, spacing = stored_spacing, large = 4 / spacing;
    ctl_real not_a_number;
    uint32_t hash = UINT32_C(2166136261);
    int faults = 0;

    /* The last bit is there, in sums and in products, and ties go to the even neighbour on both sides of zero. */
    result = one + spacing;
    if (result - one != spacing || result * result != one + 2 * spacing) faults |= CTL_FAULT_ROUNDING;
    result = one + spacing / 2;
    if (result != one) faults |= CTL_FAULT_ROUNDING;
    result = -one - spacing / 2;
    if (result != -one) faults |= CTL_FAULT_ROUNDING;
    result = one + spacing * 3 / 2;
    if (result != one + 2 * spacing) faults |= CTL_FAULT_ROUNDING;

    /* Each is true in real numbers, so it comes out true if the compiler regroups sums, or keeps extra digits. */
    result = (one + large) - large;
    if (result == stored_one) faults |= CTL_FAULT_REWRITING;
    result = stored_five / 3;
    if (result != stored_five / stored_three) faults |= CTL_FAULT_REWRITING;

    /* NaN must fail the comparisons that the check is made of. */
    result = stored_zero / stored_zero;
    not_a_number = result;
    if (ctl_in_range(&not_a_number, 1) || ctl_all_within(&not_a_number, 1, 1) || !ctl_has_nan(&not_a_number, 1) ||
        ctl_clip(not_a_number, -one, one) != -one)
        faults |= CTL_FAULT_NAN;

#define CTL_HASH_TABLE(table) hash = ctl_hash_reals(hash, table, sizeof table);
    CTL_EACH_TABLE(CTL_HASH_TABLE)
    if (hash != CTL_TABLES_HASH) faults |= CTL_FAULT_TABLES;
    return faults;
}
