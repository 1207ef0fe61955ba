NAME          b
OBJSENSE
    MAX
ROWS
 N  COST
 L  oven
 G  crème
 G  orders
COLUMNS
    bread     COST      2
    bread     oven      1.5
    bread     orders    1
    cake      COST      5
    cake      oven      4
    cake      crème     1
RHS
    RHS       COST      -10
    RHS       oven      40
    RHS       crème     0.1
    RHS       orders    4
RANGES
    RANGE     crème     0.6
    RANGE     orders    8
BOUNDS
 UP BOUND     bread     30
 FR BOUND     cake
ENDATA
