// What the stand-in driver and the translated kernels share. A PTX register is an unsigned integer of raw bits.
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long u64;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef float f32;
typedef double f64;
typedef unsigned __int128 u128;
typedef __int128 s128;
typedef bool pred;
#define INLINE static inline __attribute__((always_inline))

struct Kernel {
  void (*thread)(void** parameters);
  const char* name;
  bool meets;
  int parameters;
};  // each of 8 bytes
struct Place {
  u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
};
struct Meeting {
  u32 present;
  u64 value[32];
};
extern Place here;                                                  // of the thread that is running
const Meeting& meet(u32 mask, u64 value, const char* instruction);  // waits for those lanes of the warp
void barrier();                                                     // waits for the whole block
[[noreturn]] void fault(int code, const char* why);                 // ends the launch, and loses the device

template <class T>
INLINE T as(u64 raw) {
  return (T)raw;
}
template <>
inline f32 as(u64 raw) {
  return __builtin_bit_cast(f32, (u32)raw);
}
template <>
inline f64 as(u64 raw) {
  return __builtin_bit_cast(f64, raw);
}
template <class T>
INLINE u64 bits(T x) {
  return x;
}
INLINE u64 bits(f32 x) { return __builtin_bit_cast(u32, x); }
INLINE u64 bits(f64 x) { return __builtin_bit_cast(u64, x); }
template <class T>
INLINE u64 raw(T operand) {
  return (u64)operand;
}  // a register's bits, or a variable's address

template <class T>
INLINE T* at(u64 address, int count) {
  if (address % (count * sizeof(T))) fault(716, "misaligned address");
  return (T*)address;
}
INLINE f32 ftz(f32 x) { return bits(x) & 0x7f800000 ? x : as<f32>(bits(x) & 0x80000000); }
INLINE f64 ftz(f64 x) { return bits(x) << 1 >> 53 ? x : as<f64>(bits(x) >> 63 << 63); }
template <class T>
INLINE T sat(T x) {
  return x > 1 ? 1 : x > 0 ? x : 0;
}
template <class T>
INLINE T least(T a, T b) {
  return a != a ? b : b != b ? a : a < b || (a == b && bits(a) > bits(b)) ? a : b;
}
template <class T>
INLINE T most(T a, T b) {
  return a != a ? b : b != b ? a : a > b || (a == b && bits(a) < bits(b)) ? a : b;
}

template <class T, class F>
INLINE T clamped(F x) {  // a whole float as an integer
  const T low = T(-1) < 0 ? T(1) << (8 * sizeof(T) - 1) : 0, high = ~low;
  return x != x      ? (sizeof(T) == 8 || sizeof(F) == 8 ? T(1) << (8 * sizeof(T) - 1) : 0)
         : x <= low  ? low
         : x >= high ? high
                     : (T)x;
}
template <class T>
INLINE T field(T a, u32 first, u32 length) {
  const u32 width = 8 * sizeof(T), stop = least(first + length, width);
  return length ? T(a << (width - stop)) >> least(width - stop + first, width - 1) & -T(first < width || T(-1) < 0) : 0;
}
static inline u64 chained(int width, u64 a, u64 b, int sign, bool takes, bool gives) {
  static bool carry;  // one serves all threads, so long as none waits within a chain
  const u64 mask = ~0ul >> (64 - width);
  const s128 sum = (a & mask) + sign * ((s128)(b & mask) + (takes && carry));
  return carry = gives ? sum >> width != 0 : carry, sum;
}
INLINE u32 permuted(u32 a, u32 b, u32 choice) {
  u32 made = 0;
  for (int i = 0; i < 4; i++, choice >>= 4) {
    s8 byte = ((u64)b << 32 | a) >> 8 * (choice & 7);
    made |= (u32)(u8)(choice & 8 ? byte >> 7 : byte) << 8 * i;
  }
  return made;
}
// Bit 32 of the answer tells whether the source lane was in range. `mode` is the first letter of up, down, bfly or idx.
static inline u64 shuffled(char mode, u32 value, u32 b, u32 c, u32 mask) {
  const int lane = here.laneid, segment = c >> 8 & 31, edge = (lane & segment) | (c & 31 & ~segment), by = b & 31;
  int from = mode == 'u'   ? lane - by
             : mode == 'd' ? lane + by
             : mode == 'b' ? lane ^ by
                           : (lane & segment) | (by & ~segment);
  const bool inside = mode == 'u' ? from >= edge : from <= edge;
  const Meeting& all = meet(mask, value, "shfl");
  from = inside ? from : lane;
  return (u64)inside << 32 | (all.present >> from & 1 ? all.value[from] : 0xffffffff);  // an absent lane gives a NaN
}
static inline u32 ballot(bool value, u32 mask) {
  const Meeting& all = meet(mask, value, "vote");
  u32 votes = 0;
  for (int lane = 0; lane < 32; lane++) votes |= (u32)all.value[lane] << lane;
  return votes & all.present;
}
static inline u32 matching(u32 value, u32 mask) {
  const Meeting& all = meet(mask, value, "match");
  u32 alike = 0;
  for (int lane = 0; lane < 32; lane++) alike |= u32(all.value[lane] == value) << lane;
  return alike & all.present;
}
template <class T, class F>
static T reduced(T value, u32 mask, F join) {
  const Meeting& all = meet(mask, value, "redux");
  for (u32 lane = 0; lane < 32; lane++)
    if (all.present >> lane & 1 && lane != here.laneid) value = join(value, all.value[lane]);
  return value;
}
// x computed with a rounding other than to nearest. The operands are volatile, so it stays between the two calls.
#include <fenv.h>
#define ROUNDED(mode, x)      \
  ({                          \
    fesetround(mode);         \
    volatile auto made = (x); \
    fesetround(FE_TONEAREST); \
    made;                     \
  })
