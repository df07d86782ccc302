// The C library as the MicroPython module fadekey_native, for device/takeover.py alone to call.
//
// It builds as a .mpy file and as a USER_C_MODULE. A party or a front end lives in a bytearray that Python owns, and
// Python keeps the table and the profile alive beside it. Each function returns what the library's own returns.
#if MICROPY_ENABLE_DYNRUNTIME
#include "py/dynruntime.h"
#else
#include "py/runtime.h"
#endif

#include "fk_internal.h"

#define INTERFACE 1 // as in device/native.py; raise both when the functions below, or the library's results, change

// The arguments come as an array throughout, which lets one list at the end serve both kinds of build.
#define FUNCTION(name, count)                                                                                          \
    static mp_obj_t name(size_t given, const mp_obj_t *args);                                                          \
    static MP_DEFINE_CONST_FUN_OBJ_VAR_BETWEEN(name##_object, count, count, name);                                     \
    static mp_obj_t name(size_t given __attribute__((unused)), const mp_obj_t *args __attribute__((unused)))

static mp_buffer_info_t buffer(mp_obj_t object, size_t least, mp_uint_t access) {
    mp_buffer_info_t info;
    mp_get_buffer_raise(object, &info, access);
    if (info.len < least) mp_raise_ValueError(MP_ERROR_TEXT("buffer too small"));
    return info;
}

static fk_party *party_in(mp_obj_t object) { return buffer(object, sizeof(fk_party), MP_BUFFER_WRITE).buf; }

static fk_frontend *frontend_in(mp_obj_t object) { return buffer(object, sizeof(fk_frontend), MP_BUFFER_WRITE).buf; }

static mp_obj_t number(mp_int_t value) { return MP_OBJ_NEW_SMALL_INT(value); }

// Copies any sequence. Returns false unless it is `count` integers of 16 bits; with `or_more`, it may go on.
static bool copy_values(int16_t *values, mp_obj_t sequence, size_t count, bool or_more) {
    mp_buffer_info_t array;
    const bool is_array = mp_get_buffer(sequence, &array, MP_BUFFER_READ) && array.typecode == 'h';
    const size_t length = is_array ? array.len / sizeof *values : (size_t)MP_OBJ_SMALL_INT_VALUE(mp_obj_len(sequence));
    if (length < count || (length > count && !or_more)) return false;
    if (is_array) fk_copy(values, array.buf, count * sizeof *values);
    for (size_t i = 0; i < count && !is_array; i++) {
        const mp_obj_t item = mp_obj_subscr(sequence, number((mp_int_t)i), MP_OBJ_SENTINEL);
        const mp_int_t value = MP_OBJ_SMALL_INT_VALUE(item);
        if (!mp_obj_is_small_int(item) || value < INT16_MIN || value > INT16_MAX) return false;
        values[i] = (int16_t)value;
    }
    return true;
}

// () -> (the interface, the bytes of a party, those of a front end)
FUNCTION(sizes, 0) {
    const mp_obj_t items[] = {number(INTERFACE), number(sizeof(fk_party)), number(sizeof(fk_frontend))};
    return mp_obj_new_tuple(MP_ARRAY_SIZE(items), items);
}

// (party, table, psk, role, mode, rung, passive_only, ideal_source, key_size, max_blocks, eve_correlation, chained)
FUNCTION(init, 12) {
    const mp_buffer_info_t bytes = buffer(args[1], 0, MP_BUFFER_READ), psk = buffer(args[2], 0, MP_BUFFER_READ);
    const fk_options options = {
        .psk = psk.buf,
        .psk_size = (uint8_t)psk.len,
        .role = (uint8_t)mp_obj_get_int(args[3]),
        .mode = mp_obj_is_true(args[4]) ? FK_INCREMENTAL : FK_ONE_SHOT,
        .rung = (uint8_t)mp_obj_get_int(args[5]),
        .passive_only = mp_obj_is_true(args[6]) != 0,
        .ideal_source = mp_obj_is_true(args[7]) != 0,
        .key_size = (uint8_t)mp_obj_get_int(args[8]),
        .max_blocks = (uint8_t)mp_obj_get_int(args[9]),
        .eve_correlation = (uint16_t)mp_obj_get_int(args[10]),
        .chained = mp_obj_is_true(args[11]) != 0,
    };
    fk_table table;
    const int error = fk_table_open(&table, bytes.buf, bytes.len);
    return number(error ? error : fk_init(party_in(args[0]), &table, &options));
}

// (party) -> (the action, then the fields of fk_report)
FUNCTION(status, 1) {
    const fk_party *party = party_in(args[0]);
    fk_report report;
    fk_get_report(&report, party);
    const mp_obj_t items[] = {
        number(fk_next(party)), number((mp_int_t)report.public_bits), number((mp_int_t)report.secret_bits),
        number(report.blocks),  number(report.kept),                  number(report.links),
        number(report.carried_bits)};
    return mp_obj_new_tuple(MP_ARRAY_SIZE(items), items);
}

// (party, nonce)
FUNCTION(start, 2) {
    fk_start(party_in(args[0]), buffer(args[1], FK_NONCE_SIZE, MP_BUFFER_READ).buf);
    return number(0);
}

// (party). Starting again wipes the secrets; the account of the exchange stays.
FUNCTION(abandon, 1) {
    static const uint8_t unused_nonce[FK_NONCE_SIZE] = {0};
    fk_party *party = party_in(args[0]);
    const fk_report report = party->report;
    if (fk_next(party) <= FK_IDLE) return number(0);
    fk_start(party, unused_nonce);
    party->action = FK_IDLE;
    party->report = report;
    return number(0);
}

// (party, samples, held or None, paid_bits, ceiling). Python may change the last two between blocks.
FUNCTION(feed, 5) {
    fk_party *party = party_in(args[0]);
    const size_t length = party->table.length;
    const bool has_held = args[2] != mp_const_none;
    int16_t samples[FK_MAX_LENGTH], held[FK_MAX_LENGTH];
    if (fk_next(party) != FK_FEED) return number(FK_E_STATE);
    if (!mp_obj_is_small_int(args[3]) || !mp_obj_is_small_int(args[4])) return number(FK_E_OPTIONS);
    const mp_int_t paid_bits = MP_OBJ_SMALL_INT_VALUE(args[3]), ceiling = MP_OBJ_SMALL_INT_VALUE(args[4]);
    if ((paid_bits | ceiling) >> 16) return number(FK_E_OPTIONS); // cut to 16 bits, either could raise the claim
    if (paid_bits > party->paid_bits) party->paid_bits = (int32_t)paid_bits;
    party->options.ceiling = (uint16_t)ceiling;
    const bool valid =
        copy_values(samples, args[1], length, false) && (!has_held || copy_values(held, args[2], length, true));
    const int error = valid ? fk_feed(party, samples, has_held ? held : NULL) : FK_E_OPTIONS;
    fk_wipe(samples, sizeof samples);
    fk_wipe(held, sizeof held);
    for (size_t i = 0; i < length && !error; i++) mp_obj_subscr(args[1], number((mp_int_t)i), number(0));
    return number(error);
}

// (party) -> the message, or an error
FUNCTION(send, 1) {
    uint8_t message[FK_MAX_MESSAGE_SIZE];
    const int size = fk_send(message, party_in(args[0]));
    return size < 0 ? number(size) : mp_obj_new_bytes(message, (size_t)size);
}

// (party, message)
FUNCTION(receive, 2) {
    const mp_buffer_info_t message = buffer(args[1], 0, MP_BUFFER_READ);
    return number(fk_receive(party_in(args[0]), message.buf, message.len));
}

// (party) -> the key, or an error
FUNCTION(take_key, 1) {
    uint8_t key[FK_MAX_KEY_SIZE];
    const int size = fk_take_key(key, party_in(args[0]));
    const mp_obj_t result = size < 0 ? number(size) : mp_obj_new_bytes(key, (size_t)size);
    fk_wipe(key, sizeof key);
    return result;
}

// (party, secret)
FUNCTION(add_secret, 2) {
    const mp_buffer_info_t secret = buffer(args[1], 0, MP_BUFFER_READ);
    return number(fk_add_secret(party_in(args[0]), secret.buf, secret.len));
}

// (party)
FUNCTION(forget_chain, 1) {
    fk_forget_chain(party_in(args[0]));
    return number(0);
}

// (front end, profile, seed)
FUNCTION(open_frontend, 3) {
    const mp_buffer_info_t profile = buffer(args[1], 0, MP_BUFFER_READ);
    const uint8_t *seed = buffer(args[2], FK_SEED_SIZE, MP_BUFFER_READ).buf;
    return number(fk_frontend_open(frontend_in(args[0]), profile.buf, profile.len, seed));
}

// (front end, samples, held, readings, context, time_us, at). It writes to the two arrays from index `at` on.
FUNCTION(probe, 7) {
    fk_frontend *frontend = frontend_in(args[0]);
    const size_t at = (uint16_t)mp_obj_get_int(args[6]), room = (at + frontend->components) * sizeof(int16_t);
    int16_t *const samples_out = buffer(args[1], room, MP_BUFFER_WRITE).buf;
    int16_t *const held_out = buffer(args[2], room, MP_BUFFER_WRITE).buf;
    int16_t samples[FK_MAX_COMPONENTS], held[FK_MAX_COMPONENTS];
    const uint32_t context = (uint32_t)mp_obj_get_int_truncated(args[4]);
    const uint32_t time_us = (uint32_t)mp_obj_get_int_truncated(args[5]);
    int16_t readings[FK_MAX_READINGS];
    const bool valid = copy_values(readings, args[3], frontend->readings, false);
    const int made = valid ? fk_frontend_probe(samples, held, frontend, readings, context, time_us) : FK_E_OPTIONS;
    for (int i = 0; i < made; i++) samples_out[at + (size_t)i] = samples[i], held_out[at + (size_t)i] = held[i];
    fk_wipe(samples, sizeof samples);
    fk_wipe(readings, frontend->readings * sizeof *readings);
    return number(made);
}

// MicroPython finds names by searching the text for their prefix, so each is written out.
#define EACH_FUNCTION(X)                                                                                               \
    X(MP_QSTR_sizes, sizes)                                                                                            \
    X(MP_QSTR_init, init)                                                                                              \
    X(MP_QSTR_status, status)                                                                                          \
    X(MP_QSTR_start, start)                                                                                            \
    X(MP_QSTR_abandon, abandon)                                                                                        \
    X(MP_QSTR_feed, feed)                                                                                              \
    X(MP_QSTR_send, send)                                                                                              \
    X(MP_QSTR_receive, receive)                                                                                        \
    X(MP_QSTR_take_key, take_key)                                                                                      \
    X(MP_QSTR_add_secret, add_secret)                                                                                  \
    X(MP_QSTR_forget_chain, forget_chain)                                                                              \
    X(MP_QSTR_open_frontend, open_frontend)                                                                            \
    X(MP_QSTR_probe, probe)

#if MICROPY_ENABLE_DYNRUNTIME
#define STORE(qstr, name) mp_store_global(qstr, MP_OBJ_FROM_PTR(&name##_object));

mp_obj_t mpy_init(mp_obj_fun_bc_t *self, size_t n_args, size_t n_kw, mp_obj_t *args) {
    MP_DYNRUNTIME_INIT_ENTRY
    EACH_FUNCTION(STORE)
    MP_DYNRUNTIME_INIT_EXIT
}
#else
#define ENTRY(qstr, name) {MP_ROM_QSTR(qstr), MP_ROM_PTR(&name##_object)},

static const mp_rom_map_elem_t entries[] = {
    {MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(MP_QSTR_fadekey_native)}, EACH_FUNCTION(ENTRY)};
static MP_DEFINE_CONST_DICT(globals, entries);
const mp_obj_module_t fk_native_module = {.base = {&mp_type_module}, .globals = (mp_obj_dict_t *)&globals};
MP_REGISTER_MODULE(MP_QSTR_fadekey_native, fk_native_module);
#endif
