"""How journals and programs spell a table's headers, marks and rows. Add a spelling here."""

import re

#: By role, the headers in letters and digits alone, and without any of `QUALIFIERS`. Of two columns
#: that could hold the terms or a statistic, the one that is listed first is used.
HEADERS = {
    "term": """term terms variable parameter predictor covariate variables parameters predictors
        covariates characteristic characteristics factor riskfactor explanatory parm var name names
        label effect""",
    "level": "classval0 level1 level levels category categories",
    "second level": "classval1 level2",
    "estimate": """estimate coef coefficient coefficients params b est estimates coeff coefs
        logodds parameterestimate regressioncoefficient unstandardizedb
        unstandardizedcoefficientsb unstandardisedb""",
    #: Beside another estimate it is the standardised one.
    "beta": "beta β",
    "own estimate": "ownestimate",
    "odds ratio": "oddsratio or oddsratios aor cor oddsratioest",
    "rate ratio": "rateratio irr rateratios airr incidencerateratio incidencerateratios",
    "risk ratio": """rr arr riskratio riskratios relativerisk pr apr prevalenceratio
        prevalenceratios""",
    "hazard ratio": "hr ahr hazardratio hazardratios hazratio",
    "time ratio": "tr etr timeratio timeratios accelerationfactor",
    "ratio": "expcoef expb expβ expbeta expest expestimate ratio",
    "error": """stderror stderr se bse standarderror secoef stderrors standarderrors seb sebeta seβ
        unstandardizedcoefficientsstderror sterr sterror ses""",
    "log-scale error": """stderrlog selog selogor selogirr seloghr selogrr selnhr selnor selnrr
        loghrse logorse logrrse logirrse lnhrse lnorse lnrrse""",
    "own error": "ownstderr ownstderrlog",
    "z": "t z tvalue zvalue tstat zstat tstatistic zstatistic tratio zratio zscore",
    "statistic": "statistic wald stat",
    "chi-square": "chisq chisquare chisquared chi2 χ2",
    "p-value": "p pvalue pval pvalues sig prt prz pt pz prchisq probchisq probt probz prob prw",
    "interval": "ci confidenceinterval confidencelimits confinterval cl cis limits confint",
    "lower": "conf",  # Stata's two columns are "[95% Conf." and "Interval]"
    "upper": "interval",
    "borrowed error": "borrowedstderror",
    "harmless": """df dferror dof n nobs events nevents cases stars signif significance vif
        tolerance obs x index row rownames group stdbeta standardizedbeta standardisedbeta
        standardizedest standardizedcoefficientsbeta stdcoefficient expnegcoef cmpto log2p svalue
        targetestimate targetonly neff nj direct imputed borrowedlow borrowedhigh borrowedstderr
        borrowedstderrlog borrowed0025 borrowed0975 own0025 own0975 ownpt ownpz""",
}
ROLES = {header: role for role, headers in HEADERS.items() for header in headers.split()}
RATIOS = ("odds ratio", "rate ratio", "risk ratio", "hazard ratio", "time ratio", "ratio")
#: Words that leave a header's role as it is.
QUALIFIERS = re.compile(
    r"\b(?:(?:un)?adj(?:usted)?|crude|(?:multi|uni)varia(?:ble|te)|robust|naive|linearized"
    r"|bootstrap|profile|likelihood|point)\b|wald(?=\W*(?:chi|z|c[il]|conf))"
)
#: The words of a header that has one limit, which may also name an estimate.
SIDES = {
    "lower": re.compile(r"lower|low|lcl|lci|lwr|^ll$|^lb$|^min$"),
    "upper": re.compile(r"upper|high|ucl|uci|upr|^ul$|^ub$|^max$"),
}
LIMIT_WORDS = re.compile(r"confidence|conf|interval|bound|limits?|asymp|wald|for|c[il]|95")
#: "[0.025" in statsmodels, and "2.5 %" or "X2.5.." in R.
QUANTILE = re.compile(r"\[?(0[.,]\d+)\]?|x?(\d\d?(?:[.,]\d+)?)(?: ?%|\.\.)")
#: "95% CI", "lower .95" and "min95".
LEVEL = re.compile(r"(?<![\d.,])(\d\d(?:[.,]\d+)?) ?%|(?<=[a-z_ ])[ .]*([6-9]\d)$")

#: A cell that marks the reference level, perhaps after a 0 or a 1.
REFERENCE = re.compile(
    r"(?:[01](?:[.,]0*)?\s*)?[(\[]?(?:ref(?:erence|erent)?\.?(?: (?:group|category|level))?"
    r"|base(?:line)?)[)\]]?"
)
#: A cell that says that its row has no estimate, whatever number stands beside it.
UNESTIMATED = re.compile(r"\(?(?:omitted|empty|dropped|offset|exposure|ne|not estimable)\)?")
BLANK = re.compile(r"[(\[]?(?:[-.?…]*|na|n/a|nan|<na>|none|null)(?:[ ,;]+(?:[-.]+|na|nan))?[)\]]?")
#: Stars and footnotes after a number. SPSS's "0a" has a letter.
FOOTNOTE = re.compile(r"(?<=[\d)\]])\s*(?:[*†‡§¶]+|\^?[a-d])(?=$|\s*[(\[])")

INTERCEPT = re.compile(
    r"[(\[]?(?:intercept|interc[e]?pt|intrcpt|const|constant|constante|konstante|costante|_?cons"
    r"|x\.intercept\.|b_intercept|ones?|b_?0|beta_?0|β_?0|1)[)\]]?(?: term)?"
)
#: Thresholds, variance parameters, and the figures under a table. None of these is a slope.
NO_SLOPE = re.compile(
    r"""
    [^()]+\|[^()]+ | /.+ | cut_?\d+ | thresholds?\b.* | \(?intercept\)?[\s:_.\[].* | intercept\d+
    | -?[\d.]+/-?[\d.]+
    | .+\ (?:var|cov) | (?:var|cov|sd|corr?)\(.*(?:_cons|intercept|residual|e\.).* | (?:sd|cor)__.+
    | \(?(?:ln_?|log_?\(?)?(?:alpha|theta|phi|sigma_?[2ue]?|scale|dispersion|rho)\)?
    | (?:weibull\ )?(?:shape|scale) | 1/p
    | \(negative\ binomial\) | residual | residual\ variance
    """,
    re.VERBOSE,
)
#: The parameters of a model of log survival times, whose slopes have the signs of no hazard ratio.
TIME_MODEL = re.compile(r"log ?\(scale\)|weibull (?:shape|scale)")
TIME_MODEL_PERHAPS = re.compile(r"scale|shape|/?(?:ln_?)?(?:p|sigma|gamma)|1/p")
FOOTER = re.compile(
    r"n|nobs|(?:num(?:ber)?\.?(?: of)? ?)?obs(?:ervations|\.)?|(?:adj(?:usted|\.)? ?|pseudo[ -]?)?"
    r"r[ -]?(?:2|squared?)(?: adj\.?)?|aic|bic|rmse|log[ .-]?lik(?:elihood|\.)?|deviance"
)

#: One factor of a term, with its level: Stata's "2.stage", and SPSS's "[stage=2]".
CODED_LEVELS = (
    re.compile(r"(?P<level>\d+)(?P<flag>bn|bo?|o)?\.(?P<factor>.+)"),
    re.compile(r"\[(?P<factor>.+?)\s*=\s*(?P<level>.+)\]"),
)
#: Stata's marks of a number, and of an omitted one.
NUMBER_PREFIX = re.compile(r"(?:c|o|co)\.(.+)")
#: SPSS's logistic regression numbers the levels, and shows elsewhere which is which.
NUMBERED_LEVEL = re.compile(r"(.+?\S)\(\d+\)")
#: What may stand between a factor and its level, and between two factors.
BEFORE_LEVEL = re.compile(r"\s*[=:,]\s*|\s+-\s+|\s+")
BETWEEN_FACTORS = re.compile(r"\s*[#*×]\s*|\s+(?:by|x)\s+")
VERSUS = re.compile(r"\s+(?:vs?\.?|versus)\s+", re.IGNORECASE)

#: The outcomes that are coded 0 and 1 wherever they are used.
NO_AND_YES = {
    ("0", "1"),
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("absent", "present"),
    ("negative", "positive"),
    ("neg", "pos"),
    ("alive", "dead"),
    ("control", "case"),
}
