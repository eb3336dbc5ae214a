/* Exported by setarith. tank.h says what this code does, and what it assumes. */

#include "tank.h"

#if TANK_STAMP != 0x158c07bL
#error "The header and this file come from different certificates."
#endif

/* Arithmetic: what the proof assumes of this build, and the few vector operations that everything else uses. */

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST)
#error "The proof needs IEEE 754 arithmetic: build this file without -ffast-math, -Ofast and their parts."
#endif
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The check must be able to reject NaN: build this file without -ffinite-math-only."
#endif

#if defined(FLT_EVAL_METHOD)
#define TANK_EVALUATION FLT_EVAL_METHOD
#elif defined(__FLT_EVAL_METHOD__)
#define TANK_EVALUATION __FLT_EVAL_METHOD__
#else
#define TANK_EVALUATION 0 /* C++98 does not say; the self-test finds out */
#endif
/* Methods 16 and 32 widen only types that are narrower than float, and method 1 widens only float. */
#if TANK_EVALUATION != 0 && TANK_EVALUATION != 16 && TANK_EVALUATION != 32 && (TANK_SINGLE || TANK_EVALUATION != 1)
#error "The proof needs each operation to round once, to its own type. On x86, build with -msse2 -mfpmath=sse."
#endif

#if TANK_SINGLE
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24 || FLT_MAX_EXP != 128
#error "The proof needs float to be IEEE 754 binary32."
#endif
typedef uint32_t tank_bits;
typedef int32_t tank_whole;
#define TANK_SPACING FLT_EPSILON
#define TANK_SIZE(a) fabsf(a)
#else
#if FLT_RADIX != 2 || DBL_MANT_DIG != 53 || DBL_MAX_EXP != 1024
#error "The proof needs a 64-bit double. For this target, certify with precision = single."
#endif
typedef uint64_t tank_bits;
typedef int64_t tank_whole;
#define TANK_SPACING DBL_EPSILON
#define TANK_SIZE(a) fabs(a)
/* This fails to compile under -fsingle-precision-constant, which would change the tables. */
typedef char tank_constants_must_be_doubles[sizeof(0.1) == sizeof(double) ? 1 : -1];
#endif

/* Loops over a few states are most of the work on a small plant, and their lengths are constants. */
#if defined(__GNUC__) && __GNUC__ >= 8 && defined(__OPTIMIZE__) && !defined(__OPTIMIZE_SIZE__)
#define TANK_UNROLLED _Pragma("GCC unroll 6")
#define TANK_INLINE static inline __attribute__((always_inline))
#else
#define TANK_UNROLLED
#define TANK_INLINE static inline
#endif

/* a b + c, in one instruction where there is one. Every bound on rounding holds whether it is fused or not. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && TANK_SINGLE && defined(__FP_FAST_FMAF)
#define TANK_TIMES_PLUS(a, b, c) __builtin_fmaf(a, b, c)
#elif defined(__GNUC__) && defined(__OPTIMIZE__) && !TANK_SINGLE && defined(__FP_FAST_FMA)
#define TANK_TIMES_PLUS(a, b, c) __builtin_fma(a, b, c)
#else
#define TANK_TIMES_PLUS(a, b, c) ((a) * (b) + (c))
#endif

/* start + a . b, for a constant length. Its error bound holds for any order of the sum. */
TANK_INLINE tank_real tank_dot(tank_real start, const tank_real *a, const tank_real *b, int length)
{
    TANK_UNROLLED for (int k = 0; k < length; k++) start = TANK_TIMES_PLUS(a[k], b[k], start);
    return start;
}

/* target += factor * source, for a constant length */
TANK_INLINE void tank_add_multiple(tank_real *target, tank_real factor, const tank_real *source, int length)
{
    TANK_UNROLLED for (int k = 0; k < length; k++) target[k] = TANK_TIMES_PLUS(factor, source[k], target[k]);
}

/* The same two for a length that varies with the horizon, where unrolling costs more than it saves. */
TANK_INLINE tank_real tank_long_dot(tank_real start, const tank_real *a, const tank_real *b, int length)
{
    for (int k = 0; k < length; k++) start = TANK_TIMES_PLUS(a[k], b[k], start);
    return start;
}

TANK_INLINE void tank_add_long_multiple(tank_real *target, tank_real factor, const tank_real *source, int length)
{
    for (int k = 0; k < length; k++) target[k] = TANK_TIMES_PLUS(factor, source[k], target[k]);
}

TANK_INLINE void tank_copy(tank_real *target, const tank_real *source, int length)
{
    for (int k = 0; k < length; k++) target[k] = source[k];
}

TANK_INLINE void tank_clear(tank_real *target, int length)
{
    for (int k = 0; k < length; k++) target[k] = 0;
}

/* NaN gives the lower end. So does a subnormal below 0 on a target that compares it as equal to 0. */
static inline tank_real tank_clip(tank_real value, tank_real lower, tank_real upper)
{
    if (!(value > lower)) return lower;
    return value < upper ? value : upper;
}

/* Whether each entry is a number no larger than `most`. NaN is not. */
static inline int tank_all_within(const tank_real *values, tank_real most, int length)
{
    for (int k = 0; k < length; k++)
        if (!(TANK_SIZE(values[k]) <= most)) return 0;
    return 1;
}

/* The model -------------------------------------------------------------------------------------------------------- */

#define TANK_CORRELATED 1 /* 0 if the axes are those of (x, u) */
#define TANK_UNCERTAIN 1 /* states whose row of the model has a radius */

/* The nominal [A B]. */
static const tank_real tank_center[4][5] = {
    {0.8555301277434275, -0.003954401658674889, 0.0, 0.29899197044244, 0.0},
    {1.0, 0.0, 0.0, 0.0, 0.0},
    {0.0, 0.0, 0.0, 0.0, 1.0},
    {0.0, 0.0, 1.0, 0.0, 0.0},
};

/* The model's uncertainty along each axis. */
static const tank_real tank_radius[1][3] = {
    {0.006998634747899974, 0.006526075183523432, 0.004844857154474818},
};

/* The directions along which the model is uncertain. */
static const tank_real tank_axes[3][5] = {
    {0.4551809337781866, 0.4365456902913993, 0.0, 0.19943664353994708, 0.0},
    {-0.1221256400847722, -0.3223490105998906, 0.0, 0.907094252543826, 0.0},
    {4.264668203327659, -4.051496195879516, 0.0, -0.7976427693447736, 0.0},
};

/* K. */
static const tank_real tank_gain[1][4] = {
    {-2.0717057675235746, 0.00962806651747921, -0.8555299940702528, -0.7279772840720083},
};

/* The bounds on rounding hold while |(x, u)| is within this. */
static const tank_real tank_range[5] = {
    3.0034868114345628, 3.191204737149225, 2.127602057474424, 2.2605771860665773, 2.0024489952701963
};

/* What is planned for, less the rounding of each state's test. */
static const tank_real tank_disturbance[4] = {
    0.04062444045994906, 9.529211454775412e-11, 3.712879287928633e-11, 3.7782939811270926e-11
};

/* The rows of the check -------------------------------------------------------------------------------------------- */

#define TANK_STATE_ROWS 1 /* first come the limits on the state */
#define TANK_STAGE_ROWS 2 /* then, up to here, those on the input and its rate */
#define TANK_ROWS 7 /* then the terminal set */

/* Each row, on (x, u). */
static const tank_real tank_row_normal[7][5] = {
    {1.0, 0.0, 0.0, 0.0, 0.0},
    {0.0, 0.0, 0.0, 0.0, 1.0},
    {0.0, 0.3136672968200634, 0.0, 0.0, 0.0},
    {0.0, 0.0, 0.470471703100903, 0.0, 0.0},
    {0.0, 0.0, 0.0, 0.44279689703614405, 0.0},
    {-1.0355963745689534, 0.004812841155300176, -0.4276590691993959, -0.3638985071971356, 0.0},
    {1.0361095221295127, -0.004815225962507742, 0.42787097821481906, 0.3640788222656749, 0.0},
};

/* The bound on its value, and that on minus its value. */
static const tank_real tank_row_bounds[7][2] = {
    {2.9994434196009827, 3.00055658039901},
    {2.0004953864941704, 1.999504613505829},
    {0.9999999999999998, 0.9999999999999998},
    {0.9999999999999998, 0.9999999999999998},
    {0.9999999999999998, 0.9999999999999998},
    {0.9999999999999998, 1.0715086071862673e+301},
    {0.9999999999999998, 1.0715086071862673e+301},
};

/* One over those, for the solver. */
static const tank_real tank_row_scale[7][2] = {
    {0.3333951870754176, 0.33327150253804616},
    {0.49987618404483325, 0.5001238773071152},
    {1.0, 1.0},
    {1.0, 1.0},
    {1.0, 1.0},
    {1.0, 0.0},
    {1.0, 0.0},
};

/* What the disturbance and rounding take from those bounds, at each step. */
static const tank_real tank_row_share[7][11] = {
    {2.004631791638778e-15, 0.04062444045995625, 0.076381036321267, 0.10726321224115, 0.10933228855259434,
     0.11126115319778848, 0.11268387002706755, 0.11334375575342952, 0.11345655320999012, 0.11353370426930917,
     0.11357759327954023},
    {1.3267892508928018e-14, 0.08416188766353078, 0.08662712662492447, 0.08757312749712151, 0.08955299337183177,
     0.09118645165846896, 0.09131370255087946, 0.09139650136208775, 0.09147306493795204, 0.09150820710237764,
     0.09151407327124665},
    {6.680866499030776e-16, 2.989194563998246e-11, 0.012742558453793436, 0.02395823322109828, 0.03364496186180967,
     0.03429396343533489, 0.0348989851945247, 0.03534524493650508, 0.03555222950850351, 0.03558761038179106,
     0.03561181014601447},
    {6.680866499030771e-16, 1.7481198842619057e-11, 0.039595786642723244, 0.040755611815440844, 0.04120067845691832,
     0.04213214932690401, 0.0429006452289611, 0.042960513173033094, 0.04299946767075691, 0.0430354886666892,
     0.0430520220606371},
    {6.680866499030777e-16, 1.6732094170854624e-11, 3.318435841176681e-11, 0.037266622739294646, 0.03835822290185239,
     0.03877710915265486, 0.039653787618524325, 0.04037707787928396, 0.04043342417958702, 0.04047008723626828,
     0.04050398935008692},
    {3.2425772718258856e-15, 0.04207052328932282, 0.043302837535335266, 0.04377572084190509, 0.044765408641265526,
     0.04558193553720266, 0.045645545227780734, 0.04568693438161237, 0.04572520668979051, 0.04574277342086022,
     0.045745705778972356},
    {3.244183998788072e-15, 0.042091369621858846, 0.04332429449095255, 0.04379741211556476, 0.04478759031436308,
     0.045604521806912435, 0.045668163016679204, 0.04570957267921852, 0.04574786395167855, 0.045765439387225625,
     0.04576837319834826},
};

/* What a unit of each state's model error takes, at each lag. */
static const tank_real tank_row_weights[7][10] = {
    {1.000000000000006, 0.8801744822085386, 0.7601871077110429, 0.05093181061470204, 0.04748039902548678,
     0.03502120427699061, 0.016243564669884802, 0.00277659101628285, 0.0018991291540497916, 0.0010803597463594388},
    {2.0717057675235866, 0.06068364086825757, 0.023286496007346898, 0.04873583119855356, 0.040208757754073045,
     0.003132372797543676, 0.002038152653404363, 0.0018846678238253849, 0.0008650498073888996, 0.00014439999161685476},
    {0.0, 0.3136672968200659, 0.27608195056435225, 0.23844583515318596, 0.015975643357666002, 0.014893048414261714,
     0.01098500647694692, 0.005095075020732613, 0.0008709257984525129, 0.0005956947080630488},
    {0.0, 0.9746789407707873, 0.02854993586965277, 0.010955637435828898, 0.02292882950600652, 0.01891708274009624,
     0.0014736927647706782, 0.0009588931500248375, 0.000886682880852884, 0.0004069814561478446},
    {0.0, 0.0, 0.9173448854313324, 0.026870527877320343, 0.010311188174901101, 0.02158007482919704,
     0.017804313167149848, 0.0013870049550785831, 0.0009024876706120147, 0.0008345250643324096},
    {1.0355963745689594, 0.030334306861506028, 0.011640364775568245, 0.024361881350147975, 0.020099400411388538,
     0.0015657985626077726, 0.00101882397190345, 0.0009421005609080142, 0.000432417797158699, 7.218211685772146e-05},
    {1.0361095221295187, 0.030349337790494757, 0.01164613268373709, 0.024373952887179633, 0.020109359849778904,
     0.0015665744302454509, 0.0010193288085837031, 0.0009425673804300819, 0.0004326320641677416, 7.221788376275416e-05},
};

/* The first state -------------------------------------------------------------------------------------------------- */

#define TANK_MIXED_STATE_LIMITS 0 /* limits on several states at once */

/* The limits on single states, within the working range. */
static const tank_real tank_state_box[4][2] = {
    {7.0, 13.0},
    {6.812465213725062, 13.188647947072965},
    {0.8739782653557726, 5.125030961655885},
    {0.7411328685963943, 5.257876358415264},
};

/* The initial plans ------------------------------------------------------------------------------------------------ */

#define TANK_INITIAL_PLANS 0 /* the certificate has none */

/* The signals ------------------------------------------------------------------------------------------------------ */

#define TANK_LARGE 1.0715086071862673e+301 /* stands for infinity */
#define TANK_LARGEST_SIGNAL 3.273390607896142e+150 /* a reading beyond this is taken for no number */

/* The operating point (x, u). */
static const tank_real tank_origin[5] = {
    10.000556580399014, 10.000556580399014, 2.999504613505829, 2.999504613505829, 2.999504613505829
};

/* What each stage filters, as a place in (x, u). */
static const int32_t tank_stage_source[3] = {
    0, 4, 2
};

/* How much of itself it keeps. Each is a number of 256ths, so 1 - pole is exact. */
static const tank_real tank_stage_pole[3] = {
    0.0, 0.0, 0.0
};

/* The signal or input that it remembers, in (y, u). */
static const int32_t tank_stage_root[3] = {
    0, 1, 1
};

/* The actuator ----------------------------------------------------------------------------------------------------- */

#define TANK_RATE_LIMITS 0 /* inputs with a largest change in a step */
#define TANK_MIXED_INPUT_LIMITS 0 /* limits on several inputs at once */

/* The limits on single inputs. */
static const tank_real tank_input_box[1][2] = {
    {1.0, 5.0},
};

/* Those limits within the working range. */
static const tank_real tank_wanted_box[1][2] = {
    {1.0, 5.0},
};

/* The step of each input's grid, or 0. */
static const tank_real tank_resolution[1] = {
    0.0
};

/* The solver ------------------------------------------------------------------------------------------------------- */

#define TANK_PRICE 1.0004955706107097 /* of a step, beside the effort */
#define TANK_MOST_EFFORT 685.9550936993312 /* no plan in range has more */
#define TANK_MOST_STEPS 1073741824 /* where the count of steps that are left stops */
#define TANK_MARGIN 1e-08 /* the share of each bound that is left for rounding */
#define TANK_CANCELLED 0.01 /* a square that shrinks so much has lost a digit */
#define TANK_DEPENDENT 1e-22 /* and one that shrinks so much is only rounding */
#define TANK_NO_NORMAL 1e-18 /* a cut with a smaller square cannot be met */
#define TANK_TAIL 1000.0 /* how much cheaper corrections that only break ties are */
#define TANK_RECOVERY_TAIL 10.0 /* the same in recovery */
#define TANK_TIE 0.99998 /* a nearer input must shrink the squared distance so much */
#define TANK_TOUCHING 4.0000000000000007e-10 /* and by this */
#define TANK_NEARER 0.00015 /* a single input must also come nearer by so many half ranges */
#define TANK_FAR 100.0 /* a wanted value beyond so many ranges counts as that many */

/* The working range of (x, u). */
static const tank_real tank_extent[5] = {
    3.0005565803990137, 3.188091366673952, 2.1255263481500566, 2.258371744909435, 2.000495386494171
};

/* The effort of a correction is |effort_root c|^2. */
static const tank_real tank_effort_root[1][1] = {
    {0.5001238773071152},
};

/* A correction is unit y, and its effort |y|^2. */
static const tank_real tank_unit[1][1] = {
    {1.999504613505829},
};

/* The columns of unit, as changes of (x, c). */
static const tank_real tank_effort_columns[1][5] = {
    {0.0, 0.0, 0.0, 0.0, 1.999504613505829},
};

/* The distance between inputs a and b is |root (a - b)|. */
static const tank_real tank_filter_root[1][1] = {
    {0.5},
};

/* The columns of its inverse, on (x, c). */
static const tank_real tank_filter_columns[1][5] = {
    {0.0, 0.0, 0.0, 0.0, 2.0},
};

/* The tracker ------------------------------------------------------------------------------------------------------ */

#define TANK_LOAD_RATE 0.08333333333333333 /* the share of each step's error that the estimate takes */
#define TANK_HOLDING_HORIZON 5 /* of the plans that show that a set point can be held */
#define TANK_HOLDING_TAIL 5.016856466726241 /* on TAIL */
#define TANK_NEGLIGIBLE 0.0002 /* a set point is not moved by less than this many units */
#define TANK_TRACKING_SEPARABLE 1 /* whether the tracker's metric is diagonal */

/* The tracked signals' places in y. */
static const int32_t tank_tracked[1] = {
    0
};

/* The wanted input's gain on the state. */
static const tank_real tank_state_gain[1][4] = {
    {-0.5309353935939096, 0.0024674747793449023, -0.21925818334320685, -0.18656555655516727},
};

/* Its gain on the load. */
static const tank_real tank_load_gain[1][1] = {
    {-4.701877906012243},
};

/* Its gain on the set point. */
static const tank_real tank_set_point_gain[1][1] = {
    {1.226340733052575},
};

/* The steady (x, c) for each unit set point, a little enlarged. */
static const tank_real tank_steady_set_point[5][1] = {
    {1.0050251256281406},
    {1.0050251256281397},
    {0.49891013567086473},
    {0.4989101356708648},
    {3.361377867153261},
};

/* The same for each unit load or measured signal. */
static const tank_real tank_steady_load[5][1] = {
    {-2.5587429893752342e-14},
    {-7.119929369401055e-14},
    {-3.3613783144106857},
    {-3.361378314410698},
    {-8.684145339869628},
};

/* Set points are compared in these units. */
static const tank_real tank_set_point_unit[1] = {
    3.0
};

/* The steady (x, c) for each of those. */
static const tank_real tank_set_point_columns[1][5] = {
    {3.015075376884422, 3.015075376884419, 1.4967304070125942, 1.4967304070125944, 10.084133601459783},
};

/* What can be held with no load. */
static const tank_real tank_set_point_box[1][2] = {
    {-2.8203159819740904, 2.8192308983717567},
};

/* The distance between inputs a and b is |root (a - b)|. */
static const tank_real tank_tracking_root[1][1] = {
    {0.5},
};

/* The columns of its inverse, on (x, c). */
static const tank_real tank_tracking_columns[1][5] = {
    {0.0, 0.0, 0.0, 0.0, 2.0},
};

/* For the self-test: the tables of reals, and their hash. */
#define TANK_EACH_TABLE(each) \
    each(tank_center) \
    each(tank_radius) \
    each(tank_axes) \
    each(tank_gain) \
    each(tank_range) \
    each(tank_disturbance) \
    each(tank_row_normal) \
    each(tank_row_bounds) \
    each(tank_row_scale) \
    each(tank_row_share) \
    each(tank_row_weights) \
    each(tank_state_box) \
    each(tank_origin) \
    each(tank_stage_pole) \
    each(tank_input_box) \
    each(tank_wanted_box) \
    each(tank_resolution) \
    each(tank_extent) \
    each(tank_effort_root) \
    each(tank_unit) \
    each(tank_effort_columns) \
    each(tank_filter_root) \
    each(tank_filter_columns) \
    each(tank_state_gain) \
    each(tank_load_gain) \
    each(tank_set_point_gain) \
    each(tank_steady_set_point) \
    each(tank_steady_load) \
    each(tank_set_point_unit) \
    each(tank_set_point_columns) \
    each(tank_set_point_box) \
    each(tank_tracking_root) \
    each(tank_tracking_columns)
#define TANK_TABLES_HASH UINT32_C(2543302491)

/* ------------------------------------------------------------------------------------------------------------------ */
/* The model: x+ = center (x, u) + e, with |e| <= radius |axes (x, u)| + disturbance, about the operating point.
 * A `pair` is (x, u). A plan is a list of corrections c, and each gives the input u = gain x + c. */

/* Fill in the input of a pair whose state is set. */
TANK_INLINE void tank_add_input(tank_real *pair, const tank_real *correction)
{
    TANK_UNROLLED for (int i = 0; i < TANK_INPUTS; i++)
        pair[TANK_STATES + i] = tank_dot(correction[i], tank_gain[i], pair, TANK_STATES);
}

TANK_INLINE void tank_nominal_step(tank_real *next, const tank_real *pair)
{
    TANK_UNROLLED for (int i = 0; i < TANK_STATES; i++) next[i] = tank_dot(0, tank_center[i], pair, TANK_PAIR);
}

/* turned = axes pair, and error = radius |turned|. Only the first TANK_UNCERTAIN states have a radius. */
TANK_INLINE void tank_model_error(tank_real *error, tank_real *turned, const tank_real *pair)
{
    tank_real sizes[TANK_AXES];
    TANK_UNROLLED for (int a = 0; a < TANK_AXES; a++) {
#if TANK_CORRELATED
        turned[a] = tank_dot(0, tank_axes[a], pair, TANK_PAIR);
#else
        turned[a] = pair[a];
#endif
        sizes[a] = TANK_SIZE(turned[a]);
    }
    TANK_UNROLLED for (int i = 0; i < TANK_UNCERTAIN; i++) error[i] = tank_dot(0, tank_radius[i], sizes, TANK_AXES);
}

/* Every bound on rounding is for pairs within tank_range, so each is tested before it is relied on. NaN fails. */
TANK_INLINE int tank_in_range(const tank_real *pair, int length)
{
    TANK_UNROLLED for (int k = 0; k < length; k++)
        if (!(TANK_SIZE(pair[k]) <= tank_range[k])) return 0;
    return 1;
}

/* Record the box in which the next state must lie for the shift of the plan to be feasible. */
static void tank_predict(tank_state *state, const tank_real *pair)
{
    tank_real turned[TANK_AXES];
    tank_nominal_step(state->predicted, pair);
    tank_clear(state->tolerance, TANK_STATES);
    tank_model_error(state->tolerance, turned, pair);
    for (int i = 0; i < TANK_STATES; i++) state->tolerance[i] += tank_disturbance[i];
}

/* True proves that x lies in that box. A plant that keeps the certificate's assumptions always passes. */
static int tank_was_predicted(const tank_state *state, const tank_real *x)
{
    for (int i = 0; i < TANK_STATES; i++)
        if (!(TANK_SIZE(x[i] - state->predicted[i]) <= state->tolerance[i])) return 0;
    return tank_in_range(x, TANK_STATES);
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The check of a plan. The guarantee rests on this, and on nothing that the solver does.
 *
 * It runs the nominal model along the plan, and tests each row g of the limits at each step j:
 *
 *     +-g . pair(j) + share[j] + sum over l < j of weights[j - 1 - l] . error(l)  <=  bounds[+-]
 *
 * The weights are those of the tube, and depend only on the lag. `share` holds what the disturbance takes, and a
 * bound on all the rounding in here: an error in the nominal run spreads exactly as a disturbance does.
 * The rows are the state's, then those with the input, then the terminal set's. */

/* Keep the row that a step breaks most, for the solver. */
TANK_INLINE void tank_note_violation(tank_violation *worst, int row, tank_real upward, tank_real downward)
{
    const int side = downward > upward;
    const tank_real excess = (side ? downward : upward) * tank_row_scale[row][side];
    if (worst->row < 0 || excess > worst->excess) {
        worst->row = row;
        worst->side = side;
        worst->excess = excess;
    }
}

/* Whether a row holds at a step, for the first `length` entries of a pair. `errors` starts with the newest. */
TANK_INLINE int tank_row_holds(int row, int step, const tank_real *pair, int length, const tank_real *errors,
                             tank_violation *worst)
{
    const tank_real value = tank_dot(0, tank_row_normal[row], pair, length);
    const tank_real *weights = tank_row_weights[row];
    tank_real spread = tank_row_share[row][step], upward, downward;
    for (int k = 0; k < step * TANK_UNCERTAIN; k += TANK_UNCERTAIN)
        spread = tank_dot(spread, weights + k, errors + k, TANK_UNCERTAIN);
    upward = spread + value;
    downward = spread - value;
    if (upward <= tank_row_bounds[row][0] && downward <= tank_row_bounds[row][1]) return 1;
    tank_note_violation(worst, row, upward - tank_row_bounds[row][0], downward - tank_row_bounds[row][1]);
    return 0;
}

/* True proves that the plan keeps the limits from x, for every plant and disturbance, and ends in the terminal set.
 * The first step is tested from `first_row` on. `trace` is only written to: it tells the solver what went wrong. */
static int tank_check(const tank_real *x, const tank_real *plan, int horizon, int first_row, tank_trace *trace)
{
    tank_real pair[TANK_PAIR], next[TANK_STATES], history[TANK_HORIZON * TANK_UNCERTAIN];
    tank_real *errors = history + TANK_HORIZON * TANK_UNCERTAIN; /* filled from the end, so in the order of lag */
    int passed = 1;
    if (horizon < 1 || horizon > TANK_HORIZON) return 0;

    tank_copy(pair, x, TANK_STATES);
    for (int step = 0; step < horizon; step++) {
        const int first = step ? 0 : first_row;
        tank_add_input(pair, plan + step * TANK_INPUTS);
        passed &= tank_in_range(pair, TANK_PAIR);
        trace->worst[step].row = -1;
        TANK_UNROLLED for (int row = 0; row < TANK_STAGE_ROWS; row++)
            if (row >= first) passed &= tank_row_holds(row, step, pair, TANK_PAIR, errors, &trace->worst[step]);
        errors -= TANK_UNCERTAIN;
        tank_model_error(errors, trace->turned[step], pair);
        tank_nominal_step(next, pair);
        tank_copy(pair, next, TANK_STATES);
    }
    passed &= tank_in_range(pair, TANK_STATES);
    trace->worst[horizon].row = -1;
    for (int row = TANK_STAGE_ROWS; row < TANK_ROWS; row++)
        passed &= tank_row_holds(row, horizon, pair, TANK_STATES, errors, &trace->worst[horizon]);
    return passed;
}

/* The only way from the solver to the plant: its candidate replaces the stored plan if it passes the check.
 * No plan can change the present state, so its rows are left out. If a first correction is `given`, the plan gets that
 * one, and the first input's rows are left out too: the filter has tested that input against the limits themselves. */
static int tank_offer(tank_state *state, const tank_real *x, const tank_real *given, tank_real *candidate, int horizon)
{
    if (given) tank_copy(candidate, given, TANK_INPUTS);
    if (!tank_check(x, candidate, horizon, given ? TANK_STAGE_ROWS : TANK_STATE_ROWS, &state->work.trace)) return 0;
    state->work.took_given = given != NULL;
    tank_copy(state->plan, candidate, horizon * TANK_INPUTS);
    state->horizon = horizon;
    return 1;
}

/* Drop the first correction, which involves no rounding. In the terminal set the gain alone is a plan. */
static void tank_shift(tank_state *state)
{
    if (state->horizon == 1) {
        tank_clear(state->plan, TANK_INPUTS);
        return;
    }
    state->horizon--;
    for (int k = 0; k < state->horizon * TANK_INPUTS; k++) state->plan[k] = state->plan[k + TANK_INPUTS];
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* A start without a stored plan: the test of the state against its limits, and the certificate's initial plans. */

static int tank_in_box(const tank_real *values, const tank_real (*box)[2], int length)
{
    for (int k = 0; k < length; k++)
        if (!(box[k][0] <= values[k] && values[k] <= box[k][1])) return 0;
    return 1;
}

/* Whether a whole state, in the log's coordinates, keeps the limits and is in the working range.
 * Limits on one signal are compared exactly. Others leave room for the rounding of their sum. */
static int tank_is_admissible(const tank_real *whole)
{
#if TANK_INITIAL_PLANS
    if (tank_in_box(whole, tank_claimed_box, TANK_STATES)) return 1;
#endif
#if TANK_MIXED_STATE_LIMITS
    for (int row = 0; row < TANK_MIXED_STATE_LIMITS; row++)
        if (!(tank_dot(0, tank_state_limit_normal[row], whole, TANK_STATES) <= tank_state_limit_bound[row])) return 0;
#endif
    return tank_in_box(whole, tank_state_box, TANK_STATES);
}

#if TANK_INITIAL_PLANS
/* Store the certificate's plan for x, if it has one. The exact checker proved it for a whole box of states, so it
 * may have less room than tank_check needs. The rounding of its corrections is within the input's allowance. */
static int tank_load_initial_plan(tank_state *state, const tank_real *x)
{
    tank_real offset[TANK_STATES];
    const tank_real *table;
    int node = 0, leaf;
    if (!tank_in_box(x, tank_initial_box, TANK_STATES)) return 0;

    /* A node is {state to split on, node below, node above}, and a leaf is {-1, its plan, its horizon}. */
    for (int depth = 0; depth < TANK_INITIAL_DEPTH && tank_initial_tree[node][0] >= 0; depth++)
        node = (int)tank_initial_tree[node][x[tank_initial_tree[node][0]] > tank_initial_split[node] ? 2 : 1];
    leaf = (int)tank_initial_tree[node][1];
    state->horizon = (int)tank_initial_tree[node][2];

    /* Each entry of the plan has a row: its value at the leaf's middle, then its slopes. */
    for (int k = 0; k < TANK_STATES; k++) offset[k] = x[k] - tank_initial_middle[leaf][k];
    for (int k = 0; k < state->horizon * TANK_INPUTS; k++) {
        table = tank_initial_plans[tank_initial_first_row[leaf] + k];
        state->plan[k] = tank_dot(table[0], table + 1, offset, TANK_STATES);
    }
    return 1;
}
#endif

/* ------------------------------------------------------------------------------------------------------------------ */
/* What passes between the controller and the plant, in the log's coordinates: the memory, and the actuator.
 * The `whole` state is the signals that a step reads, and then the stages of the memory. */

/* Before the first step each stage is at rest: equal to the signal or input at its root. */
static void tank_whole_state(const tank_state *state, const tank_real *y, const tank_real *rest_input, tank_real *whole)
{
    tank_copy(whole, y, TANK_SIGNALS);
#if TANK_STAGES
    for (int k = 0; k < TANK_STAGES; k++) {
        const int root = (int)tank_stage_root[k];
        const tank_real at_rest = root < TANK_SIGNALS ? y[root] : rest_input[root - TANK_SIGNALS];
        whole[TANK_SIGNALS + k] = state->started ? state->memory[k] : at_rest;
    }
#else
    (void)state;
    (void)rest_input;
#endif
}

/* Without an operating point the deviation is a copy, which no flush to zero can change. */
static void tank_deviation(tank_real *x, const tank_real *whole, int length)
{
    for (int k = 0; k < length; k++) x[k] = tank_origin[k] == 0 ? whole[k] : whole[k] - tank_origin[k];
}

/* Advance the memory by a step. `applied` is the whole state, then the input. */
static void tank_remember(tank_state *state, const tank_real *applied)
{
    tank_real pair[TANK_PAIR];
#if TANK_STAGES
    for (int k = 0; k < TANK_STAGES; k++) {
        const tank_real pole = tank_stage_pole[k], source = applied[tank_stage_source[k]];
        state->memory[k] = pole == 0 ? source : pole * applied[TANK_SIGNALS + k] + (1 - pole) * source;
    }
#endif
    tank_deviation(pair, applied, TANK_PAIR);
    for (int i = 0; i < TANK_MODELLED; i++) state->expected[i] = tank_dot(0, tank_center[i], pair, TANK_PAIR);
    state->can_learn = !state->missing;
    tank_copy(state->last_signals, applied, TANK_SIGNALS);
    tank_copy(state->last_input, applied + TANK_STATES, TANK_INPUTS);
    state->started = 1;
    if (state->missing) state->missing--;
}

/* The nearest multiple of a step, the even one in a tie. A step of 0 means that there is no grid. */
static tank_real tank_on_grid(tank_real value, tank_real step)
{
    tank_real count, rest;
    tank_whole steps;
    if (step == 0) return value;
    count = value / step;
    if (!(TANK_SIZE(count) < 1 / TANK_SPACING)) return value;
    steps = (tank_whole)count;
    rest = 2 * TANK_SIZE(count - (tank_real)steps);
    if (rest > 1 || (rest == 1 && steps % 2)) steps += count < 0 ? -1 : 1;
    return (tank_real)steps * step;
}

/* The same, but a value that is on the grid but for rounding stays, as 0.3 is for a step of 0.1. */
static tank_real tank_near_grid(tank_real value, tank_real step)
{
    const tank_real point = tank_on_grid(value, step);
    return TANK_SIZE(value - point) <= 4 * TANK_SPACING * TANK_SIZE(value) ? value : point;
}

/* The input of a pair. Rounding and the grid are within the input's allowance, and so is clipping. */
static void tank_planned_input(tank_real *u, const tank_real *pair)
{
    for (int i = 0; i < TANK_INPUTS; i++) {
        const tank_real value = tank_on_grid(pair[TANK_STATES + i] + tank_origin[TANK_STATES + i], tank_resolution[i]);
        u[i] = tank_clip(value, tank_input_box[i][0], tank_input_box[i][1]);
    }
}

#if TANK_RATE_LIMITS
/* A number that is at most the exact a + b. Subtracting the larger term is exact, which shows a sum rounded up. */
static tank_real tank_sum_down(tank_real a, tank_real b)
{
    const tank_real sum = a + b;
    return sum - a > b || sum - b > a ? sum - TANK_SPACING * TANK_SIZE(sum) : sum;
}

/* The value, or if that exceeds start + room, the largest point of the grid that does not. */
static tank_real tank_at_most(tank_real value, tank_real start, tank_real room, tank_real step)
{
    const tank_real most = tank_sum_down(start, room), point = tank_near_grid(most, step);
    if (value <= most) return value;
    return point <= most ? point : tank_clip(tank_on_grid(point - step, step), -TANK_LARGE, most);
}
#endif

/* Move an input onto its grid, within its rate of the last one, and within its limits, which come first.
 * `applied` holds the whole state, and gets the input. Returns whether the rates are kept, and sets `clipped`. */
static int tank_snap(tank_real *applied, const tank_real *wanted, int *clipped)
{
    int kept = 1;
    *clipped = 0;
    for (int i = 0; i < TANK_INPUTS; i++) {
        const tank_real gridded = tank_near_grid(wanted[i], tank_resolution[i]);
        tank_real value = gridded;
#if TANK_RATE_LIMITS
        if (tank_rate_state[i] >= 0) {
            const tank_real last = applied[tank_rate_state[i]], fall = tank_rate[i][0], rise = tank_rate[i][1];
            if (value == 0) value = 0; /* where a subnormal counts as 0, make it so */
            value = -tank_at_most(-tank_at_most(value, last, rise, tank_resolution[i]), -last, fall, tank_resolution[i]);
            value = tank_clip(value, tank_wanted_box[i][0], tank_wanted_box[i][1]);
            kept &= value <= tank_sum_down(last, rise) && -value <= tank_sum_down(-last, fall);
        }
#endif
        applied[TANK_STATES + i] = tank_clip(value, tank_wanted_box[i][0], tank_wanted_box[i][1]);
        *clipped |= applied[TANK_STATES + i] != gridded;
    }
    return kept;
}

/* True proves that the limits on several signals at once hold. */
static int tank_keeps_mixed_limits(const tank_real *applied)
{
#if TANK_MIXED_INPUT_LIMITS
    for (int row = 0; row < TANK_MIXED_INPUT_LIMITS; row++)
        if (!(tank_dot(0, tank_input_limit_normal[row], applied, TANK_PAIR) <= tank_input_limit_bound[row])) return 0;
#else
    (void)applied;
#endif
    return 1;
}

/* An input near the wanted one that keeps the limits, for a step without a plan. Where limits mix inputs, it retreats
 * toward the last input, then toward the operating point, whose own input always keeps them. */
static void tank_harmless_input(const tank_state *state, tank_real *applied, const tank_real *wanted)
{
    tank_real point[TANK_INPUTS], first[TANK_INPUTS], rest[TANK_PAIR];
    int clipped;
    tank_snap(applied, wanted, &clipped);
    tank_copy(first, applied + TANK_STATES, TANK_INPUTS);
    for (int trial = 0; trial < 32; trial++) {
        const tank_real *anchor = trial < 16 ? state->last_input : tank_origin + TANK_STATES;
        if (tank_keeps_mixed_limits(applied)) return;
        for (int i = 0; i < TANK_INPUTS; i++)
            point[i] = anchor[i] + (first[i] - anchor[i]) * (tank_real)(15 - trial % 16) / 16;
        tank_snap(applied, point, &clipped);
    }
    if (tank_keeps_mixed_limits(applied)) return;
    tank_clear(rest, TANK_PAIR);
    tank_planned_input(applied + TANK_STATES, rest);
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The solver's core: minimise |y|^2 subject to cuts, normal . y <= bound, by Goldfarb and Idnani's dual method.
 * Nothing here is trusted. y is always the optimum for some of the cuts, so |y|^2 is a lower bound that only grows.
 *
 * The active normals are kept as normal[j] = basis[j] + sum over i < j of mix[j][i] basis[i]. The basis is orthogonal
 * but not of unit length, so no square root is needed. */

enum { TANK_MET, TANK_RULED_OUT, TANK_UNFINISHED };

/* A check costs about as much as this many changes of the active set. */
#define TANK_CHECK_COST(horizon) (1 + (horizon) / 2)

/* Take iterations from the step's budget. False if they were not there. */
static int tank_spend(tank_workspace *work, int iterations)
{
    if (work->iterations < iterations) return 0;
    work->iterations -= iterations;
    return 1;
}

/* Turn values on the basis into values on the active normals. */
static void tank_onto_normals(const tank_active_set *set, tank_real *values)
{
    for (int j = set->count - 1; j > 0; j--) tank_add_long_multiple(values, -values[j], set->mix[j], j);
}

/* Remove an active cut, and fold its direction into the later ones by Gentleman's rotations. */
static void tank_release(tank_workspace *work, int place)
{
    tank_active_set *set = &work->set;
    tank_real *spare = work->direction, *share = work->ratios, spare_square = set->square[place];
    tank_copy(spare, set->basis[place], set->size);
    for (int j = place + 1; j < set->count; j++) share[j] = set->mix[j][place];

    for (int j = place + 1; j < set->count; j++) {
        const tank_real square = set->square[j] + share[j] * share[j] * spare_square;
        const tank_real cosine = set->square[j] / square, sine = share[j] * spare_square / square;
        for (int k = 0; k < set->size; k++) {
            const tank_real old = set->basis[j][k];
            set->basis[j - 1][k] = old + share[j] * spare[k];
            spare[k] = cosine * spare[k] - sine * old;
        }
        for (int later = j + 1; later < set->count; later++) {
            const tank_real old = set->mix[later][j];
            set->mix[later][j - 1] = cosine * old + sine * share[later];
            share[later] -= share[j] * old;
        }
        spare_square *= cosine;
        tank_copy(set->mix[j - 1], set->mix[j], j - 1);
        set->square[j - 1] = square;
        set->bound[j - 1] = set->bound[j];
        set->terminal[j - 1] = set->terminal[j];
        set->multiplier[j - 1] = set->multiplier[j];
    }
    set->count--;
}

/* Split a normal into `along` the basis and a `direction` orthogonal to it. Returns the latter's squared length. */
static tank_real tank_split(tank_workspace *work, const tank_cut *cut)
{
    const tank_active_set *set = &work->set;
    tank_real square = cut->square;
    for (int k = 0; k < set->size; k++) work->direction[k] = k < cut->length ? cut->normal[k] : 0;
    for (int pass = 0; pass < 2 && set->count; pass++) {
        for (int j = 0; j < set->count; j++) {
            const tank_real part = tank_long_dot(0, set->basis[j], work->direction, set->size) / set->square[j];
            tank_add_long_multiple(work->direction, -part, set->basis[j], set->size);
            work->along[j] = pass ? work->along[j] + part : part;
        }
        if (set->count == set->size) return 0;
        square = tank_long_dot(0, work->direction, work->direction, set->size);
        if (square > TANK_CANCELLED * cut->square) break; /* otherwise a second pass restores the right angles */
    }
    return square;
}

/* Move y until a violated cut is met, releasing the cuts whose multipliers reach zero on the way. */
static int tank_enforce(tank_workspace *work, int index, tank_real ceiling)
{
    tank_active_set *set = &work->set;
    tank_cut *cut = &work->cuts[index];
    tank_real multiplier = 0;
    for (int pass = 0; pass <= TANK_VARIABLES && tank_spend(work, 1); pass++) {
        const tank_real square = tank_split(work, cut);
        const int independent = set->count < set->size && square > TANK_DEPENDENT * cut->square;
        tank_real length = independent ? tank_long_dot(-cut->bound, cut->normal, set->y, cut->length) / square : TANK_LARGE;
        int blocking = -1;

        tank_copy(work->ratios, work->along, set->count);
        tank_onto_normals(set, work->ratios);
        for (int j = 0; j < set->count; j++)
            if (work->ratios[j] > 0 && set->multiplier[j] < length * work->ratios[j]) {
                length = set->multiplier[j] / work->ratios[j];
                blocking = j;
            }
        if (!independent && blocking < 0) return TANK_RULED_OUT;

        if (independent) tank_add_long_multiple(set->y, -length, work->direction, set->size);
        tank_add_long_multiple(set->multiplier, -length, work->ratios, set->count);
        multiplier += length;
        if (!(tank_long_dot(0, set->y, set->y, set->size) < ceiling)) return TANK_RULED_OUT;
        if (blocking >= 0) {
            tank_release(work, blocking);
            continue;
        }
        tank_copy(set->basis[set->count], work->direction, set->size);
        tank_copy(set->mix[set->count], work->along, set->count);
        set->square[set->count] = square;
        set->multiplier[set->count] = multiplier;
        set->bound[set->count] = cut->bound;
        set->terminal[set->count++] = index == work->horizon;
        cut->waiting = 0;
        return TANK_MET;
    }
    return TANK_UNFINISHED;
}

/* Enforce the waiting cuts, the farthest first, until y meets them all or |y|^2 reaches the ceiling. */
static int tank_meet_cuts(tank_workspace *work, tank_real ceiling)
{
    for (int round = 0; round <= TANK_HORIZON + 1; round++) {
        tank_real farthest = 0;
        int outcome;
        work->enforced = -1;
        for (int index = 0; index <= work->horizon; index++) {
            const tank_cut *cut = &work->cuts[index];
            tank_real excess;
            if (!cut->waiting) continue;
            excess = tank_long_dot(-cut->bound, cut->normal, work->set.y, cut->length);
            if (excess > TANK_MARGIN / 2 && excess * excess > farthest * cut->square) {
                work->enforced = index;
                if (!(cut->square > TANK_NO_NORMAL)) return TANK_RULED_OUT; /* no plan has a say in this row */
                farthest = excess * excess / cut->square;
            }
        }
        if (work->enforced < 0) return TANK_MET;
        outcome = tank_enforce(work, work->enforced, ceiling);
        if (outcome != TANK_MET) return outcome;
    }
    return TANK_UNFINISHED;
}

/* Set y to the least point on the active cuts. Returns the place of the most negative multiplier, or -1. */
static int tank_solve_active(tank_workspace *work)
{
    tank_active_set *set = &work->set;
    tank_real least = 0;
    int place = -1;
    tank_clear(set->y, set->size);
    for (int j = 0; j < set->count; j++) {
        work->along[j] = set->bound[j] - tank_long_dot(0, set->mix[j], work->along, j);
        set->multiplier[j] = -work->along[j] / set->square[j];
        tank_add_long_multiple(set->y, -set->multiplier[j], set->basis[j], set->size);
    }
    tank_onto_normals(set, set->multiplier);
    for (int j = 0; j < set->count; j++)
        if (set->multiplier[j] < least) {
            least = set->multiplier[j];
            place = j;
        }
    return place;
}

/* Start from y = 0, with no cuts. */
static void tank_start_horizon(tank_workspace *work, int horizon, int variables)
{
    work->horizon = horizon;
    work->set.size = variables;
    work->set.count = 0;
    tank_clear(work->set.y, variables);
    for (int index = 0; index <= TANK_HORIZON; index++) work->cuts[index].waiting = 0;
}

/* Whether a cut from the terminal set has a part in y, or in the proof that there is no y. */
static int tank_involves_terminal_set(const tank_workspace *work)
{
    for (int j = 0; j < work->set.count; j++)
        if (work->set.terminal[j]) return 1;
    return work->enforced == work->horizon;
}

/* Go on to the next horizon. Cuts from the steps before the end hold there too, so they are its warm start. */
static int tank_lengthen(tank_workspace *work)
{
    tank_active_set *set = &work->set;
    if (!tank_spend(work, 1)) return TANK_UNFINISHED;
    for (int j = set->count - 1; j >= 0; j--)
        if (set->terminal[j]) tank_release(work, j);
    work->cuts[work->horizon++].waiting = 0;
    for (int j = 0; j < set->count; j++) tank_clear(set->basis[j] + set->size, TANK_INPUTS);
    set->size += TANK_INPUTS;

    for (int pass = 0; pass <= TANK_VARIABLES; pass++) {
        const int negative = tank_solve_active(work);
        if (negative < 0) return TANK_MET;
        if (!tank_spend(work, 1)) break;
        tank_release(work, negative);
    }
    return TANK_UNFINISHED;
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The search for plans. It only proposes: tank_offer decides.
 *
 * A row of the check is convex and piecewise linear in the plan. With the signs inside |axes pair| fixed as they are
 * in a rejected candidate, it becomes a linear cut that every feasible plan meets and that candidate does not. */

/* A family of plans, in variables y that cost price * horizon + |y|^2. The first `lead` variables move the start:
 * (x, c(0)) = start + sum of y[i] columns[i]. The others give the later corrections, c(j) = tail * tank_unit y(j). */
typedef struct {
    tank_real start[TANK_PAIR];
    const tank_real (*columns)[TANK_PAIR];
    int lead;
    tank_real tail, price;
    int lead_only;         /* whether plans are compared by the lead variables alone, so that the tail breaks ties */
    const tank_real *x;     /* the state to store plans for. NULL for an estimate, which stores none */
    const tank_real *given; /* see tank_offer */
    int first_row;         /* of an estimate: see tank_check */
} tank_program;

/* The program of the least effort from x. The others start as this one. */
static void tank_least_effort(tank_program *program, const tank_real *x)
{
    tank_copy(program->start, x, TANK_STATES);
    tank_clear(program->start + TANK_STATES, TANK_INPUTS);
    program->columns = tank_effort_columns;
    program->lead = TANK_INPUTS;
    program->tail = 1;
    program->price = TANK_PRICE;
    program->lead_only = 0;
    program->x = x;
    program->given = NULL;
    program->first_row = TANK_STATE_ROWS;
}

/* The start and the corrections that y stands for. */
static void tank_form_candidate(tank_workspace *work, const tank_program *program)
{
    const tank_real *y = work->set.y;
    tank_copy(work->start, program->start, TANK_PAIR);
    for (int i = 0; i < program->lead; i++) tank_add_multiple(work->start, *y++, program->columns[i], TANK_PAIR);
    tank_copy(work->candidate, work->start + TANK_STATES, TANK_INPUTS);
    for (int step = 1; step < work->horizon; step++, y += TANK_INPUTS)
        for (int i = 0; i < TANK_INPUTS; i++)
            work->candidate[step * TANK_INPUTS + i] = program->tail * tank_dot(0, tank_unit[i], y, TANK_INPUTS);
}

/* From a row's slope in the state after a step, find its slope in the pair at that step: through the nominal model,
 * and through that step's error, whose weights in the row are `weights`. */
TANK_INLINE void tank_step_back(tank_real *slope, const tank_real *weights, const tank_real *turned)
{
    tank_real after[TANK_STATES];
    tank_copy(after, slope, TANK_STATES);
    TANK_UNROLLED for (int k = 0; k < TANK_PAIR; k++) slope[k] = after[0] * tank_center[0][k];
    TANK_UNROLLED for (int i = 1; i < TANK_STATES; i++) tank_add_multiple(slope, after[i], tank_center[i], TANK_PAIR);
    TANK_UNROLLED for (int a = 0; a < TANK_AXES; a++) {
        tank_real weight = 0;
        TANK_UNROLLED for (int i = 0; i < TANK_UNCERTAIN; i++)
            weight = TANK_TIMES_PLUS(weights[i], tank_radius[i][a], weight);
        if (turned[a] < 0) weight = -weight;
#if TANK_CORRELATED
        tank_add_multiple(slope, weight, tank_axes[a], TANK_PAIR);
#else
        slope[a] += weight;
#endif
    }
}

/* The cut for the row that the candidate breaks most at the step `end`, in shares of that row's bound. */
static void tank_form_cut(tank_workspace *work, const tank_program *program, int end)
{
    const tank_violation *worst = &work->trace.worst[end];
    const tank_real scale = tank_row_scale[worst->row][worst->side];
    const tank_real *normal = tank_row_normal[worst->row], *weights = tank_row_weights[worst->row];
    const int last = end < work->horizon ? end : end - 1;
    tank_cut *cut = &work->cuts[end];
    tank_real slope[TANK_PAIR]; /* in (x, u) at a step, and once the gain is folded in, in (x, c) */
    TANK_UNROLLED for (int k = 0; k < TANK_PAIR; k++) slope[k] = worst->side ? -normal[k] : normal[k];

    for (int step = last; step >= 0; step--) {
        if (step < end) tank_step_back(slope, weights + (end - 1 - step) * TANK_UNCERTAIN, work->trace.turned[step]);
        for (int i = 0; i < TANK_INPUTS; i++) tank_add_multiple(slope, slope[TANK_STATES + i], tank_gain[i], TANK_STATES);
        if (step > 0) {
            tank_real *entries = cut->normal + program->lead + (step - 1) * TANK_INPUTS;
            tank_clear(entries, TANK_INPUTS);
            for (int i = 0; i < TANK_INPUTS; i++)
                tank_add_multiple(entries, scale * program->tail * slope[TANK_STATES + i], tank_unit[i], TANK_INPUTS);
        }
    }
    for (int i = 0; i < program->lead; i++) cut->normal[i] = scale * tank_dot(0, program->columns[i], slope, TANK_PAIR);
    cut->length = program->lead + last * TANK_INPUTS;
    cut->square = tank_long_dot(0, cut->normal, cut->normal, cut->length);
    cut->bound = tank_long_dot(-worst->excess - TANK_MARGIN, cut->normal, work->set.y, cut->length);
    cut->waiting = 1;
}

/* Solve and cut in turn, until a plan of the present horizon passes, or none that costs less than `room` is left. */
static int tank_solve_horizon(tank_state *state, const tank_program *program, tank_real room)
{
    tank_workspace *work = &state->work;
    const int horizon = work->horizon, counted = program->lead_only ? program->lead : work->set.size;
    const tank_real largest_tail = TANK_MOST_EFFORT / (program->tail * program->tail);
    for (long round = 0; round < TANK_MAX_ITERATIONS; round++) {
        const int outcome = tank_meet_cuts(work, program->lead_only ? room + largest_tail : room);
        int violated = 0;
        if (outcome != TANK_MET) return outcome;
        work->cost = tank_long_dot(0, work->set.y, work->set.y, counted);
        if (!(work->cost < room)) return TANK_RULED_OUT;
        if (!tank_spend(work, TANK_CHECK_COST(horizon))) break;

        tank_form_candidate(work, program);
        if (!program->x)
            tank_check(work->start, work->candidate, horizon, program->first_row, &work->trace);
        else if (tank_offer(state, program->x, program->given, work->candidate, horizon))
            return TANK_MET;
        for (int end = 0; end <= horizon; end++) {
            work->cuts[end].waiting = 0;
            if (work->trace.worst[end].row < 0) continue;
            if (!tank_spend(work, 1)) return TANK_UNFINISHED;
            tank_form_cut(work, program, end);
            violated = 1;
        }
        if (!violated) return program->x ? TANK_UNFINISHED : TANK_MET; /* only the range stood in the way */
    }
    return TANK_UNFINISHED;
}

/* Store the cheapest plan of at most `longest` steps that costs less than `ceiling`, if there is one.
 * Returns whether every cheaper plan was ruled out.
 * Feasibility is not monotone in the horizon, so each is tried, until the steps before the end rule out all the rest. */
static int tank_search(tank_state *state, const tank_program *program, tank_real ceiling, long longest)
{
    tank_workspace *work = &state->work;
    int complete = 1;
    tank_start_horizon(work, 1, program->lead);
    for (int horizon = 1; horizon <= TANK_HORIZON && horizon <= longest; horizon++) {
        const tank_real fixed = program->price * (tank_real)horizon;
        int outcome;
        if (!(ceiling > fixed)) break;
        if (horizon > 1 && tank_lengthen(work) != TANK_MET) return 0;
        outcome = tank_solve_horizon(state, program, ceiling - fixed);
        if (outcome == TANK_UNFINISHED) complete = 0;
        if (outcome == TANK_RULED_OUT && !tank_involves_terminal_set(work)) break;
        if (outcome != TANK_MET) continue;
        ceiling = fixed + work->cost;
        if (program->lead_only) ceiling = ceiling * TANK_TIE - 2 * TANK_NEARER * TANK_SIZE(work->set.y[0]) - TANK_TOUCHING;
    }
    return complete;
}

/* Solve a program that stores no plan, for one horizon. If true, the answer is in work.set.y and work.start. */
static int tank_estimate(tank_state *state, tank_program *program, int horizon)
{
    program->x = NULL;
    program->lead_only = 1;
    tank_start_horizon(&state->work, horizon, program->lead + (horizon - 1) * TANK_INPUTS);
    return tank_solve_horizon(state, program, TANK_LARGE) == TANK_MET;
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The ways to choose among plans: the least effort, the filter, the tracker's wish, and recovery when there is none.
 * The guarantee never uses a plan's cost. On entry the stored plan, if there is one, is feasible from x. */

/* The sum of the stored plan's efforts, in the solver's units. */
static tank_real tank_effort(const tank_state *state)
{
    tank_real effort = 0;
    for (int step = 0; step < state->horizon; step++)
        for (int i = 0; i < TANK_INPUTS; i++) {
            const tank_real part = tank_dot(0, tank_effort_root[i], state->plan + step * TANK_INPUTS, TANK_INPUTS);
            effort += part * part;
        }
    return effort;
}

/* Take a cheaper plan only if it also ends within the steps that are left, which bounds the time to settle. */
static int tank_regulate(tank_state *state, const tank_real *x)
{
    const long longest = state->steps_left ? state->steps_left : TANK_MOST_STEPS;
    tank_real ceiling = TANK_PRICE * TANK_HORIZON + TANK_MOST_EFFORT;
    tank_program program;
    int complete;
    if (state->horizon) ceiling = TANK_PRICE * (tank_real)state->horizon + tank_effort(state);
    tank_least_effort(&program, x);
    complete = tank_search(state, &program, ceiling, longest);
    if (state->horizon) {
        const long steps = state->horizon + (long)tank_clip(tank_effort(state) / TANK_PRICE, 0, TANK_MOST_STEPS);
        state->steps_left = steps < longest ? steps : longest;
    }
    return complete;
}

/* The correction for which the plan's first input is u. Its rounding is within the input's allowance. */
static void tank_correction_for(tank_real *correction, const tank_real *x, const tank_real *u)
{
    for (int i = 0; i < TANK_INPUTS; i++)
        correction[i] = (u[i] - tank_origin[TANK_STATES + i]) - tank_dot(0, tank_gain[i], x, TANK_STATES);
}

/* Look for any plan that starts with the given correction: first the stored one's tail, which needs no solver. */
static int tank_complete(tank_state *state, const tank_real *x, const tank_real *given)
{
    tank_workspace *work = &state->work;
    const int horizon = state->horizon ? state->horizon : 1;
    tank_program program;
    tank_copy(work->candidate, state->plan, state->horizon * TANK_INPUTS);
    tank_spend(work, TANK_CHECK_COST(horizon));
    if (tank_offer(state, x, given, work->candidate, horizon)) return 1;

    tank_least_effort(&program, x);
    tank_copy(program.start + TANK_STATES, given, TANK_INPUTS);
    program.given = given;
    program.lead = 0;
    program.lead_only = 1;
    program.price = 0;
    return tank_search(state, &program, 1, TANK_HORIZON);
}

/* A distance between inputs: |root (a - b)|, where `columns` are those of the root's inverse, as rows on (x, c). */
typedef struct {
    const tank_real (*root)[TANK_INPUTS];
    const tank_real (*columns)[TANK_PAIR];
    int separable; /* whether clipping each input gives the nearest point of a box */
} tank_metric;

/* Store the plan whose first input is nearest to the wanted one. If work.took_given is set on return, that input is
 * the one in `applied`, as it stands. */
static int tank_keep_near(tank_state *state, tank_real *applied, const tank_real *x, const tank_real *wanted,
                         const tank_metric *metric)
{
    tank_workspace *work = &state->work;
    tank_real target[TANK_INPUTS], gap[TANK_INPUTS], ceiling = TANK_LARGE;
    tank_program program;
    int clipped, complete = 1;
    state->steps_left = 0;
    if (tank_snap(applied, wanted, &clipped) && (metric->separable || !clipped) && tank_keeps_mixed_limits(applied)) {
        const long held_back = work->iterations / 2;
        tank_correction_for(gap, x, applied + TANK_STATES);
        work->iterations -= held_back;
        complete = tank_complete(state, x, gap);
        work->iterations += held_back;
        if (work->took_given) return 1;
    }

    for (int i = 0; i < TANK_INPUTS; i++) {
        const tank_real origin = tank_origin[TANK_STATES + i], reach = TANK_FAR * tank_extent[TANK_STATES + i];
        const tank_real bounded = tank_near_grid(tank_clip(wanted[i], origin - reach, origin + reach), tank_resolution[i]);
        target[i] = TANK_INPUTS > 1 && clipped ? bounded : applied[TANK_STATES + i];
    }
    tank_least_effort(&program, x);
    tank_correction_for(program.start + TANK_STATES, x, target);
    program.columns = metric->columns;
    program.tail = TANK_TAIL;
    program.lead_only = 1;
    program.price = 0;
    if (state->horizon) {
        ceiling = 0;
        for (int i = 0; i < TANK_INPUTS; i++) gap[i] = state->plan[i] - program.start[TANK_STATES + i];
        for (int i = 0; i < TANK_INPUTS; i++) {
            const tank_real part = tank_dot(0, metric->root[i], gap, TANK_INPUTS);
            ceiling += TANK_TIE * part * part - 2 * TANK_NEARER * TANK_SIZE(part);
        }
    }
    return tank_search(state, &program, ceiling, TANK_HORIZON) && complete;
}

#if TANK_TRACKED
/* Move a set point, given as a deviation, to the nearest whose steady state has a plan under the present load. */
static int tank_nearest_set_point(tank_state *state, const tank_real *x, tank_real *set_point)
{
    tank_workspace *work = &state->work;
    const long held_back = work->iterations / 4;
    tank_real load[TANK_SIGNALS], moved;
    tank_program program;
    int solved, cut_short;
    tank_copy(load, x, TANK_SIGNALS);
    tank_copy(load, state->load, TANK_MODELLED);
    tank_least_effort(&program, x);
    for (int k = 0; k < TANK_PAIR; k++) {
        const tank_real loaded = tank_dot(0, tank_steady_load[k], load, TANK_SIGNALS);
        program.start[k] = tank_dot(loaded, tank_steady_set_point[k], set_point, TANK_TRACKED);
    }
    program.columns = tank_set_point_columns;
    program.lead = TANK_TRACKED;
    program.tail = TANK_TAIL * TANK_HOLDING_TAIL;
    program.first_row = 0;

    work->iterations -= held_back;
    solved = tank_estimate(state, &program, TANK_HOLDING_HORIZON);
    cut_short = !solved && work->iterations < TANK_CHECK_COST(TANK_HOLDING_HORIZON);
    work->iterations += held_back;
    /* A search that was cut short has moved the set point part of the way, and the filter does the rest. */
    moved = tank_dot(0, work->set.y, work->set.y, TANK_TRACKED);
    for (int i = 0; i < TANK_TRACKED; i++) {
        if (!solved && !cut_short)
            set_point[i] = tank_clip(set_point[i], tank_set_point_box[i][0], tank_set_point_box[i][1]);
        else if (moved >= TANK_NEGLIGIBLE * TANK_NEGLIGIBLE)
            set_point[i] += work->set.y[i] * tank_set_point_unit[i];
    }
    return !cut_short;
}

/* Learn the load from the last step's error, and find the input that the tracker would like. */
static int tank_tracking_input(tank_state *state, const tank_real *x, const tank_real *asked, tank_real *wanted)
{
    tank_real set_point[TANK_TRACKED];
    int complete;
    for (int i = 0; i < TANK_MODELLED && state->can_learn; i++) {
        const tank_real error = tank_clip(x[i] - state->expected[i], -2 * tank_extent[i], 2 * tank_extent[i]);
        state->load[i] += TANK_LOAD_RATE * (error - state->load[i]);
    }
    for (int i = 0; i < TANK_TRACKED; i++) {
        const tank_real reach = TANK_FAR * tank_set_point_unit[i];
        set_point[i] = tank_clip(asked[i] - tank_origin[tank_tracked[i]], -reach, reach);
    }
    complete = tank_nearest_set_point(state, x, set_point);
    for (int i = 0; i < TANK_TRACKED; i++) state->set_point[i] = set_point[i] + tank_origin[tank_tracked[i]];
    for (int i = 0; i < TANK_INPUTS; i++) {
        wanted[i] = tank_dot(tank_origin[TANK_STATES + i], tank_state_gain[i], x, TANK_STATES);
        wanted[i] = tank_dot(wanted[i], tank_load_gain[i], state->load, TANK_MODELLED);
        wanted[i] = tank_dot(wanted[i], tank_set_point_gain[i], set_point, TANK_TRACKED);
    }
    return complete;
}
#endif

/* An input for a state without a plan. Nothing here is certified. It scales the state toward the operating point
 * until it has a plan, and adds that plan's first correction to the gain's input for the real state. */
static void tank_recover(tank_state *state, const tank_real *x, tank_real *wanted)
{
    tank_real columns[TANK_INPUTS + 1][TANK_PAIR], bounded[TANK_STATES], beyond = 1;
    tank_program program;
    for (int k = 0; k < TANK_STATES; k++) {
        bounded[k] = tank_clip(x[k], -TANK_FAR * tank_extent[k], TANK_FAR * tank_extent[k]);
        if (TANK_SIZE(bounded[k]) > beyond * 2 * tank_extent[k]) beyond = TANK_SIZE(bounded[k]) / (2 * tank_extent[k]);
    }
    tank_least_effort(&program, bounded);
    for (int k = 0; k < TANK_PAIR; k++) {
        program.start[k] /= beyond;
        columns[TANK_INPUTS][k] = program.start[k];
        for (int i = 0; i < TANK_INPUTS; i++) columns[i][k] = TANK_RECOVERY_TAIL * tank_effort_columns[i][k];
    }
    program.columns = (const tank_real(*)[TANK_PAIR])columns;
    program.lead = TANK_INPUTS + 1;
    program.tail = TANK_RECOVERY_TAIL;
    if (!tank_estimate(state, &program, TANK_HORIZON)) tank_clear(state->work.start, TANK_PAIR);
    for (int i = 0; i < TANK_INPUTS; i++) {
        const tank_real corrected = tank_origin[TANK_STATES + i] + state->work.start[TANK_STATES + i];
        wanted[i] = tank_dot(corrected, tank_gain[i], bounded, TANK_STATES);
    }
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The public functions: what is known before a search, and what is applied after it. */

typedef enum { TANK_REGULATING, TANK_FILTERING, TANK_TRACKING } tank_mode;

void tank_init(tank_state *state)
{
    memset(state, 0, sizeof *state);
    state->missing = TANK_WARM_UP;
    tank_copy(state->last_signals, tank_origin, TANK_SIGNALS);
    tank_copy(state->last_input, tank_origin + TANK_STATES, TANK_INPUTS);
}

int tank_ready(const tank_state *state)
{
    return !state->missing;
}

/* After a value that was no number, the memory holds a guess, and must first forget it. */
static void tank_distrust_memory(tank_state *state, long steps)
{
    if (state->missing < steps) state->missing = steps;
    state->can_learn = 0;
}

void tank_observe(tank_state *state, const tank_real *y, const tank_real *u)
{
    const int good_signals = tank_all_within(y, TANK_LARGEST_SIGNAL, TANK_SIGNALS);
    const int good_input = tank_all_within(u, TANK_LARGEST_SIGNAL, TANK_INPUTS);
    tank_real applied[TANK_PAIR];
    tank_copy(applied + TANK_STATES, good_input ? u : state->last_input, TANK_INPUTS);
    tank_whole_state(state, good_signals ? y : state->last_signals, applied + TANK_STATES, applied);
    tank_remember(state, applied);
    state->horizon = 0;
    if (!good_signals || !good_input) tank_distrust_memory(state, TANK_WARM_UP);
    if (!good_input) tank_distrust_memory(state, TANK_STAGES);
}

static int tank_measured_in_range(const tank_real *y)
{
#if TANK_SIGNALS > TANK_MODELLED
    return tank_in_box(y + TANK_MODELLED, tank_measured_box, TANK_SIGNALS - TANK_MODELLED);
#else
    (void)y;
    return 1;
#endif
}

static int tank_has_nan(const tank_real *values, int length)
{
    for (int k = 0; k < length; k++)
        if (!(values[k] <= 0 || values[k] > 0)) return 1;
    return 0;
}

/* Keep the plan that is known to be feasible from x, if there is one: the last plan's shift, or an initial plan.
 * Returns whether a plan may be sought. */
static int tank_carry_plan(tank_state *state, const tank_real *whole, const tank_real *x)
{
    if (state->horizon && state->explained) {
        tank_shift(state);
        if (state->steps_left > 1) state->steps_left--;
        return 1;
    }
    state->horizon = 0;
    state->steps_left = 0;
    if (!tank_in_range(x, TANK_STATES) || !tank_is_admissible(whole)) return 0;
#if TANK_INITIAL_PLANS
    if (tank_load_initial_plan(state, x)) state->steps_left = TANK_SETTLING_STEPS - 1;
#endif
    return 1;
}

/* Improve on the stored plan as the caller asks. Returns whether the search was complete. */
static int tank_choose_plan(tank_state *state, tank_mode mode, tank_real *applied, const tank_real *x, const tank_real *wanted)
{
    tank_metric metric = {tank_filter_root, tank_filter_columns, 1};
    if (mode == TANK_REGULATING) return tank_regulate(state, x);
#if TANK_TRACKED
    if (mode == TANK_TRACKING) {
        metric.root = tank_tracking_root;
        metric.columns = tank_tracking_columns;
        metric.separable = TANK_TRACKING_SEPARABLE;
    }
#endif
    return tank_keep_near(state, applied, x, wanted, &metric);
}

/* Without signals there is nothing to act on, so the last input is held. */
static tank_status tank_hold(tank_state *state, tank_real *applied)
{
    tank_whole_state(state, state->last_signals, tank_origin + TANK_STATES, applied);
    tank_harmless_input(state, applied, state->last_input);
    tank_remember(state, applied);
    tank_distrust_memory(state, TANK_WARM_UP);
    state->horizon = state->explained = state->optimal = 0;
    state->steps_left = 0;
    return TANK_BAD_SIGNAL;
}

/* One step. `request` is the wanted input or the set point. `applied` gets the whole state and the input. */
static tank_status tank_act(tank_state *state, tank_mode mode, const tank_real *y, const tank_real *request, tank_real *applied)
{
    const int ready = tank_ready(state), in_range = tank_measured_in_range(y);
    const int asked = mode == TANK_FILTERING ? TANK_INPUTS : mode == TANK_TRACKING ? TANK_TRACKED : 0;
    const int ignored = mode != TANK_REGULATING && (!asked || tank_has_nan(request, asked));
    tank_real pair[TANK_PAIR], wanted[TANK_INPUTS];
    int complete = 1, holdable = 1;
    state->changed = mode != TANK_REGULATING;
    state->work.iterations = TANK_MAX_ITERATIONS;
    state->work.took_given = 0;
    if (!tank_all_within(y, TANK_LARGEST_SIGNAL, TANK_SIGNALS)) return tank_hold(state, applied);
    if (ignored) mode = TANK_REGULATING;

    tank_whole_state(state, y, tank_origin + TANK_STATES, applied);
    tank_deviation(pair, applied, TANK_STATES);
    state->explained = in_range && (!state->horizon || tank_was_predicted(state, pair));
    tank_copy(wanted, mode == TANK_FILTERING ? request : state->last_input, TANK_INPUTS);
#if TANK_TRACKED
    if (mode == TANK_TRACKING) holdable = tank_tracking_input(state, pair, request, wanted);
#endif
    if (tank_carry_plan(state, applied, pair)) complete = tank_choose_plan(state, mode, applied, pair, wanted);
    state->optimal = state->horizon && complete && holdable;

    if (state->horizon) {
        tank_add_input(pair, state->plan);
        tank_predict(state, pair);
        if (!state->work.took_given) tank_planned_input(applied + TANK_STATES, pair);
    } else {
        tank_real way_back[TANK_INPUTS];
        tank_recover(state, pair, way_back);
        tank_harmless_input(state, applied, way_back);
    }
    if (mode != TANK_REGULATING) {
        state->changed = 0;
        for (int i = 0; i < TANK_INPUTS; i++) state->changed |= applied[TANK_STATES + i] != wanted[i];
    }
    tank_remember(state, applied);

    if (!in_range) return TANK_OUT_OF_RANGE;
    if (!state->horizon) return complete ? TANK_NO_PLAN : TANK_GAVE_UP;
    if (!ready) return TANK_NOT_READY;
    if (!state->explained) return TANK_REPLANNED;
    if (ignored) return TANK_IGNORED;
    return state->optimal ? TANK_OK : TANK_SUBOPTIMAL;
}

/* The input is written last, so it may share its memory with an argument. */
static tank_status tank_run(tank_state *state, tank_mode mode, const tank_real *y, const tank_real *request, tank_real *u)
{
    tank_real applied[TANK_PAIR];
    const tank_status status = tank_act(state, mode, y, request, applied);
    state->iterations = TANK_MAX_ITERATIONS - state->work.iterations;
    tank_copy(u, applied + TANK_STATES, TANK_INPUTS);
    return status;
}

tank_status tank_step(tank_state *state, const tank_real *y, tank_real *u)
{
    return tank_run(state, TANK_REGULATING, y, NULL, u);
}

tank_status tank_filter(tank_state *state, const tank_real *y, const tank_real *wanted, tank_real *u)
{
    return tank_run(state, TANK_FILTERING, y, wanted, u);
}

tank_status tank_track(tank_state *state, const tank_real *y, const tank_real *set_point, tank_real *u)
{
    return tank_run(state, TANK_TRACKING, y, set_point, u);
}

/* ------------------------------------------------------------------------------------------------------------------ */
/* The tests of this build's arithmetic that no macro can make. Operands are read from volatile variables, so that the
 * compiler treats each expression as it treats the check's, and the processor works it out. */

/* FNV-1a over the values of a table, 32 bits at a time, so that it is the same in either byte order. */
static uint32_t tank_hash_reals(uint32_t hash, const void *table, size_t bytes)
{
    const volatile unsigned char *source = (const volatile unsigned char *)table;
    for (size_t at = 0; at < bytes; at += sizeof(tank_bits)) {
        unsigned char copy[sizeof(tank_bits)];
        tank_bits bits;
        for (size_t k = 0; k < sizeof copy; k++) copy[k] = source[at + k];
        memcpy(&bits, copy, sizeof bits);
        for (size_t half = 0; half < sizeof bits / sizeof hash; half++) {
            hash = (hash ^ (uint32_t)(bits >> (32 * half))) * UINT32_C(16777619);
            hash ^= hash >> 16;
        }
    }
    return hash;
}

int tank_self_test(void)
{
    volatile tank_real stored_one = 1, stored_spacing = TANK_SPACING, stored_zero = 0, stored_five = 5, stored_three = 3;
    volatile tank_real result;
    const tank_real one = stored_one, spacing = stored_spacing, large = 4 / spacing;
    tank_real not_a_number;
    uint32_t hash = UINT32_C(2166136261);
    int faults = 0;

    /* The last bit is there, in sums and in products, and ties go to the even neighbour on both sides of zero. */
    result = one + spacing;
    if (result - one != spacing || result * result != one + 2 * spacing) faults |= TANK_FAULT_ROUNDING;
    result = one + spacing / 2;
    if (result != one) faults |= TANK_FAULT_ROUNDING;
    result = -one - spacing / 2;
    if (result != -one) faults |= TANK_FAULT_ROUNDING;
    result = one + spacing * 3 / 2;
    if (result != one + 2 * spacing) faults |= TANK_FAULT_ROUNDING;

    /* Each is true in real numbers, so it comes out true if the compiler regroups sums, or keeps extra digits. */
    result = (one + large) - large;
    if (result == stored_one) faults |= TANK_FAULT_REWRITING;
    result = stored_five / 3;
    if (result != stored_five / stored_three) faults |= TANK_FAULT_REWRITING;

    /* NaN must fail the comparisons that the check is made of. */
    result = stored_zero / stored_zero;
    not_a_number = result;
    if (tank_in_range(&not_a_number, 1) || tank_all_within(&not_a_number, 1, 1) || !tank_has_nan(&not_a_number, 1) ||
        tank_clip(not_a_number, -one, one) != -one)
        faults |= TANK_FAULT_NAN;

#define TANK_HASH_TABLE(table) hash = tank_hash_reals(hash, table, sizeof table);
    TANK_EACH_TABLE(TANK_HASH_TABLE)
    if (hash != TANK_TABLES_HASH) faults |= TANK_FAULT_TABLES;
    return faults;
}
